"""Carry out the commands of a Dynare file."""
