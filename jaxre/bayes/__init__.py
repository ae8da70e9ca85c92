"""Bayesian estimation. Only this folder imports NumPyro and ArviZ."""
