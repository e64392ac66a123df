"""Stand-ins for JAX's modules, which import it only when something in them is used.

JAX takes longer to import than many analyses take to run. A model file whose kernels are in the
disk cache needs none of it. So the rest of the package takes JAX from here, and uses it only inside
functions.
"""

import functools
import importlib
import importlib.util
from typing import TYPE_CHECKING, Any

__all__ = ["core", "has_plugin", "jax", "jnp", "lax"]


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


@functools.cache
def has_plugin() -> bool:
    """Return whether JAX has one of the plugins through which it reaches a GPU."""
    return importlib.util.find_spec("jax_plugins") is not None
