"""Equations, parameters, the steady state and the linearisation."""
