"""Maximisation of smooth functions within bounds, from one start or many."""
