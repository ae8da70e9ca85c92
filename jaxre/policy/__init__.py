"""Anticipated shocks, optimal policy and welfare losses."""
