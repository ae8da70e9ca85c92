"""Maximum likelihood, standard errors and tests."""
