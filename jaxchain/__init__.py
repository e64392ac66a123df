"""Ensemble simulation of ordinary differential equations. This file lists the whole public interface."""

import importlib as _importlib
import typing as _typing

from . import responses
from ._errors import InputError, JaxchainWarning
from ._version import __version__

if _typing.TYPE_CHECKING:
    from ._analysis.basins.api import basins
    from ._analysis.branches.api import branches
    from ._analysis.candidates.api import check_dulac, check_lyapunov
    from ._analysis.equilibria.api import equilibria
    from ._analysis.lyapunov import lyapunov
    from ._analysis.persistence.api import persistence
    from ._analysis.phase_plane.api import phase_plane
    from ._analysis.scan.api import scan
    from ._analysis.simulate import simulate
    from ._categories import Regime, Status
    from ._model.loading import load_model
    from ._model.model import Model
    from ._output.files import load, save
    from ._output.names import names
    from ._output.pictures.api import plot

__all__ = [
    "InputError",
    "JaxchainWarning",
    "Model",
    "Regime",
    "Status",
    "__version__",
    "basins",
    "branches",
    "check_dulac",
    "check_lyapunov",
    "equilibria",
    "load",
    "load_model",
    "lyapunov",
    "names",
    "persistence",
    "phase_plane",
    "plot",
    "responses",
    "save",
    "scan",
    "simulate",
]

# JAX, xarray and matplotlib take seconds to import, so each name is imported at its first use.
_HOMES = {
    "Model": "._model.model",
    "load_model": "._model.loading",
    "simulate": "._analysis.simulate",
    "scan": "._analysis.scan.api",
    "lyapunov": "._analysis.lyapunov",
    "basins": "._analysis.basins.api",
    "equilibria": "._analysis.equilibria.api",
    "branches": "._analysis.branches.api",
    "persistence": "._analysis.persistence.api",
    "check_lyapunov": "._analysis.candidates.api",
    "check_dulac": "._analysis.candidates.api",
    "phase_plane": "._analysis.phase_plane.api",
    "Regime": "._categories",
    "Status": "._categories",
    "names": "._output.names",
    "save": "._output.files",
    "load": "._output.files",
    "plot": "._output.pictures.api",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxchain' has no attribute {name!r}")
    globals()[name] = getattr(_importlib.import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
