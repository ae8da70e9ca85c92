"""The Gaussian likelihood of observed series."""
