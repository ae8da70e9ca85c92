"""Ireland (2003): the estimates, tests, tables and figures of the article."""
