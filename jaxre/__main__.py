"""`python -m jaxre` is the `jaxre` command."""

from jaxre.cli.main import main

main()
