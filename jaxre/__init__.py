"""Rational-expectations (DSGE) models in JAX."""

import os
import sys

import lazy_loader

# JAX is imported with the first name that needs it, so that `jaxre --help` answers at once.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

# The public names are those of __init__.pyi, which type checkers read too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
