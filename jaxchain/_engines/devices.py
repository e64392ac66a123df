"""Which devices a job runs on: those that the user names, or else those that suit its size."""

import contextlib
import os
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._errors import InputError, unknown_name_error
from .._jax import has_plugin, jax
from .._tracing import chosen_platforms, require_chosen_platforms
from .base import DeviceError, UnusableDevice
from .fused.cuda import driver
from .fused.cuda.memory import free_spare_memory

LEAST_MEMBERS_FOR_A_GPU = 8192
"""A GPU has a thread for each member, and with fewer than this even a small card is mostly idle.

The number does not depend on the cores, or else a result's last digits would depend on `threads`.
"""

_NAMES_OF_GPUS = ("gpu", "cuda")


class Placement(NamedTuple):
    """Where a job runs."""

    for_jax: Any
    """What the diffrax engine takes for its devices: see `jax_devices`."""
    gpus: tuple[int, ...] = ()
    """The driver's numbers of the fused engine's GPUs. With none, it runs on the CPU."""
    foreign_device: str = ""
    """The kind of a named device for which the fused engine has no target."""
    reason: str = ""
    """Why the job does or does not take a GPU. It is empty if there was nothing to choose."""


def place(devices: Any, members: int) -> Placement:
    """Return where a job of this many members runs, for the keyword `devices`."""
    if devices is None:
        return _placement_by_size(members) if driver.has_driver() else Placement(None)
    if isinstance(devices, str) and devices == "cpu":
        return Placement(devices)
    if names_all_gpus(devices) and driver.has_driver():
        try:
            return Placement(devices, tuple(range(driver.count_gpus())))
        except DeviceError as error:
            if not has_plugin():  # With one, JAX may reach a GPU by itself.
                raise UnusableDevice(f"no GPU can be used: {error}") from None
    named = jax_devices(devices)
    ordinals = [nvidia_ordinal(device) for device in named]
    if None not in ordinals:
        return Placement(devices, tuple(number for number in ordinals if number is not None))
    is_cpu = named[0].platform == "cpu"
    return Placement(devices, foreign_device="" if is_cpu else named[0].device_kind)


def names_all_gpus(devices: Any) -> bool:
    return isinstance(devices, str) and devices in _NAMES_OF_GPUS


def usable_gpus() -> int:
    """Return the number of GPUs on which this process can run the fused engine."""
    try:
        return driver.count_gpus()
    except DeviceError:
        return 0


def _placement_by_size(members: int) -> Placement:
    """Choose for a machine that has NVIDIA's driver. A small job does not even start that."""
    platforms = _allowed_platforms()
    if platforms and not set(platforms) & set(_NAMES_OF_GPUS):
        return Placement(None, reason="JAX_PLATFORMS allows no GPU")
    if members < LEAST_MEMBERS_FOR_A_GPU:
        reason = f"the job has fewer than the {LEAST_MEMBERS_FOR_A_GPU:,} members that a GPU needs"
        return Placement("cpu" if not platforms or "cpu" in platforms else None, reason=reason)
    try:
        count = driver.count_gpus()
    except DeviceError as error:
        return Placement(None, reason=f"no GPU can be used: {error}")
    reason = f"the job has at least the {LEAST_MEMBERS_FOR_A_GPU:,} members that a GPU needs"
    return Placement(None, tuple(range(count)), reason=reason)


def _allowed_platforms() -> list[str]:
    """Return what `chosen_platforms` does, without importing JAX for it."""
    if "jax" in sys.modules:
        return chosen_platforms()
    return [name for name in os.environ.get("JAX_PLATFORMS", "").split(",") if name]


def nvidia_ordinal(device: Any) -> int | None:
    """Return the driver's number for a JAX device, or None if it is not an NVIDIA GPU."""
    # AMD's devices have the platform "gpu" too.
    is_nvidia = device.platform == "gpu" and "cuda" in device.client.platform_version.lower()
    return device.local_hardware_id if is_nvidia else None


def jax_devices(devices: Any) -> list[Any]:
    """Return the JAX devices that the keyword `devices` stands for."""
    require_chosen_platforms()
    if devices is None:
        return jax.local_devices()
    if isinstance(devices, str):
        try:
            return jax.local_devices(backend=devices)
        except RuntimeError:
            raise _missing_platform_error(devices) from None
    listed = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not listed or not all(isinstance(device, jax.Device) for device in listed):
        raise InputError(
            f"devices must be 'cpu', 'gpu' or a list from jax.devices(), not {devices!r}"
        )
    return listed


def _missing_platform_error(name: str) -> InputError:
    """Return the error for a platform that JAX lacks."""
    if names_all_gpus(name) and usable_gpus():
        return InputError(
            "the diffrax engine reaches a GPU through JAX's plugin, which finds none: "
            "install jaxchain with the extra 'cuda13' or 'cuda12', or use the device 'cpu'"
        )
    return unknown_name_error("device", name, sorted({"cpu", jax.default_backend()}))


@contextlib.contextmanager
def using_devices() -> Iterator[None]:
    """Enclose an analysis. A GPU's fault becomes an error for the user, and its memory is freed."""
    try:
        yield
    except DeviceError as error:
        raise UnusableDevice(
            f"the GPU failed: {error}. Try again with the engine 'diffrax' or the device 'cpu'"
        ) from error
    finally:
        free_spare_memory()
