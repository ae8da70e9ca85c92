"""Linear rational-expectations (DSGE) models in JAX."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from jaxre.errors import DataError, JaxreError, JaxreWarning, ModelError, SolveError

# JAX is imported with the first name that needs it, so that `jaxre --help` answers at once.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"
