"""Ensemble simulation of differential equations and maps.

This file lists the whole public interface. Everything else is private.
"""

import typing as _typing

from . import _registry
from . import responses as responses
from ._errors import InputError as InputError
from ._errors import JaxchainWarning as JaxchainWarning
from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    # These lines are also the registry of analyses: `_registry` reads them.
    from ._analysis.basins import basins as basins
    from ._analysis.branches import branches as branches
    from ._analysis.check_dulac import check_dulac as check_dulac
    from ._analysis.check_lyapunov import check_lyapunov as check_lyapunov
    from ._analysis.curves import curves as curves
    from ._analysis.cycles import cycles as cycles
    from ._analysis.density import density as density
    from ._analysis.equilibria import equilibria as equilibria
    from ._analysis.extinction import extinction as extinction
    from ._analysis.lyapunov import lyapunov as lyapunov
    from ._analysis.noisy_basins import noisy_basins as noisy_basins
    from ._analysis.path_statistics import path_statistics as path_statistics
    from ._analysis.persistence import persistence as persistence
    from ._analysis.phase_plane import phase_plane as phase_plane
    from ._analysis.scan import scan as scan
    from ._analysis.sensitivity import sensitivity as sensitivity
    from ._analysis.shared.jax_flow import flow as flow
    from ._analysis.simulate import simulate as simulate
    from ._categories import Regime as Regime
    from ._categories import Status as Status
    from ._explore.launch import explore as explore
    from ._model.loading import load_model as load_model
    from ._model.model import Model as Model
    from ._output.files import load as load
    from ._output.files import save as save
    from ._output.names import names as names
    from ._output.plot import plot as plot
else:
    # JAX, xarray and matplotlib take seconds to import, so each name is imported at its first use.
    __all__ = sorted(
        ["InputError", "JaxchainWarning", "__version__", "responses", *_registry.lazy_names()]
    )

    def __getattr__(name: str) -> _typing.Any:
        if name not in _registry.lazy_names():
            raise AttributeError(f"module 'jaxchain' has no attribute {name!r}")
        globals()[name] = _registry.public_object(name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
