"""Nonlinear models beyond the first order: the second order, foreseen paths, and bounds."""
