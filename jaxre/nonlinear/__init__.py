"""Nonlinear models beyond the first order: their second derivatives, and the rule that follows."""
