"""Wind power per turbine from public data.

The names in `__all__` are the public Python interface. The modules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from vkpipeline.common.errors import InputError, VkpipelineError

__all__ = ["InputError", "VkpipelineError", "enhance", "estimate", "open", "simulate", "site_yield"]

# Each function is imported on first use, so that the package and the command line start at once.
_MODULES = {
    "enhance": "turbulence",
    "estimate": "power",
    "open": "home",
    "simulate": "simulation",
    "site_yield": "power",
}

if TYPE_CHECKING:
    from vkpipeline.interface.home import open
    from vkpipeline.interface.power import estimate, site_yield
    from vkpipeline.interface.simulation import simulate
    from vkpipeline.interface.turbulence import enhance
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"vkpipeline.interface.{_MODULES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
