"""The step of the installation that compiles the CPU kernels.

If it fails, jaxre is installed all the same, and works on its JAX code. JAXRE_REQUIRE_KERNELS=1 in
the environment makes that an error, as it should be for a wheel that others will use.
"""

import os
import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_KERNELS = runpy.run_path(str(Path(__file__).parent / "jaxre/kernels/build.py"))

# A compiler as a Python package, on the machines for which there is one.
_ZIG = "ziglang>=0.14,<0.16; platform_machine in 'x86_64 AMD64 aarch64 arm64 ARM64'"


class KernelsHook(BuildHookInterface):
    """Compiles into the source folder, where an editable installation finds the libraries too."""

    def dependencies(self) -> list[str]:
        return [] if _KERNELS["system_compiler"]() else [_ZIG]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        try:
            libraries = _KERNELS["build"]()
        except (_KERNELS["BuildError"], OSError) as error:
            if os.environ.get("JAXRE_REQUIRE_KERNELS") == "1":
                raise
            self.app.display_warning(f"jaxre's C++ kernels were not built. {error}")
            return
        root = Path(self.root).resolve()
        build_data["artifacts"] += [f"/{path.relative_to(root).as_posix()}" for path in libraries]
        # The libraries know nothing of Python, so one wheel serves every version of it.
        platform = _KERNELS["HERE"].wheel_platform
        build_data["pure_python"], build_data["tag"] = False, f"py3-none-{platform}"
