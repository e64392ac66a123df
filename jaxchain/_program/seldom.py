"""A hint by which a program spares a fused kernel the work for cases that few members are in."""

from typing import Any

from .._jax import jax, jnp
from .base import Values

SELDOM = "jaxchain_seldom"
"""The name of the call that marks a condition in a jaxpr."""


def seldom(condition: Any, if_true: Any, otherwise: Any) -> Any:
    """Return `if_true` or `otherwise`, which are arrays, or tuples or dicts of the same form.

    The result is that of `jnp.where`. But a fused kernel skips all that only `if_true` needs,
    unless the scalar `condition` holds for one of the members that it is advancing together.
    """

    def jaxchain_seldom(flag: Any) -> Any:
        return flag & flag  # JAX would leave out a call that only hands back its argument.

    marked = jax.jit(jaxchain_seldom)(condition)
    return jax.tree.map(lambda a, b: jnp.where(marked, a, b), if_true, otherwise)


def seldom_changed(condition: Any, changes: Values, state: Values) -> Values:
    """Return `changes` if the condition holds, or else the same entries as they are in `state`."""
    return seldom(condition, changes, {name: state[name] for name in changes})


def seldom_nonzero(condition: Any, values: Any) -> Any:
    """Return `values` if the condition holds, or else zeros and false flags in their place."""
    return seldom(condition, values, jax.tree.map(jnp.zeros_like, values))
