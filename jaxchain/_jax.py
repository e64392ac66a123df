"""Stand-ins for JAX's modules, which import it only when something in them is used.

JAX takes longer to import than many analyses take to run. A model file whose kernels are in the
disk cache needs none of it. So the rest of the package takes JAX from here, and uses it only inside
functions.
"""

import functools
import importlib
import importlib.metadata
import importlib.util
import os
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["core", "jax", "jnp", "lax", "may_have_accelerator"]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._module_name = name

    def __getattr__(self, attribute: str) -> Any:
        # Tools such as doctest ask every object for special attributes.
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(importlib.import_module(self._module_name), attribute)

    def __reduce__(self) -> tuple[Any, ...]:
        return _LazyModule, (self._module_name,)


if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax import lax
    from jax.extend import core
else:
    jax = _LazyModule("jax")
    jnp = _LazyModule("jax.numpy")
    lax = _LazyModule("jax.lax")
    core = _LazyModule("jax.extend.core")


def may_have_accelerator() -> bool:
    """Return False if JAX would find nothing but a CPU, and can be spared the search.

    JAX reaches every other device through a plugin. Once it is imported, it is always asked.
    """
    if "jax" in sys.modules or os.environ.get("PJRT_NAMES_AND_LIBRARY_PATHS"):
        return True
    return _has_plugin()


@functools.cache
def _has_plugin() -> bool:
    """Return whether a plugin is installed. That takes a look into every installed package."""
    if any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return True
    return bool(importlib.metadata.entry_points(group="jax_plugins"))
