"""JAX settings for the package's own tracing, whatever the caller's program has set."""

import contextlib
from collections.abc import Iterator

from ._errors import InputError
from ._jax import has_plugin, jax


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Switch on float64 and JAX's usual promotion rules, and allow NaN and infinity.

    NaN and infinity must pass because they are how a member of an ensemble fails without stopping
    the others. Matrix products get all their digits, where a recent GPU would keep only three of a
    float32. The settings hold for this thread only, and the caller's come back on exit.
    """
    require_chosen_platforms()
    with (
        _constants_on_the_cpu(),
        jax.enable_x64(True),
        jax.default_matmul_precision("highest"),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def _constants_on_the_cpu() -> contextlib.AbstractContextManager[object]:
    """Keep JAX's own arrays off a GPU, as the first one there takes most of the GPU's memory."""
    platforms = chosen_platforms()
    if has_plugin() and (not platforms or "cpu" in platforms):
        return jax.default_device("cpu")
    return contextlib.nullcontext()


def chosen_platforms() -> list[str]:
    """Return the platforms to which `JAX_PLATFORMS` limits JAX, or none if it sets no limit."""
    setting = jax.config.jax_platforms  # type: ignore[attr-defined]
    return setting.split(",") if setting else []


def require_chosen_platforms() -> None:
    """Raise an `InputError` if JAX was told to use only platforms that it cannot start."""
    platforms = ",".join(chosen_platforms())
    if not platforms:
        return
    try:
        jax.local_devices()
    except (RuntimeError, AssertionError):  # JAX fails an assertion if it finds no GPU at all.
        raise InputError(
            f"JAX_PLATFORMS is {platforms!r}, but JAX finds no such device here: "
            "unset that variable, or set it to 'cpu'"
        ) from None
