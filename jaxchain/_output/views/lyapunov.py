"""The view of `lyapunov`: a spreadsheet with a row for each member, and pictures of exponents."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..reading import by_member, state_names
from ..tables.base import Table, columns_along_last_axis
from ..view import View
from .shared.noisy_exponent import NoisyExponentView
from .shared.regimes import RegimeView, regime_columns

if TYPE_CHECKING:
    import xarray as xr


class LyapunovView(RegimeView):
    """Shows the spectrum and the regime of each member."""

    def with_noise(self) -> View:
        return NoisyExponentView()

    def rows(self, result: "xr.Dataset") -> Iterator[list[Any]]:
        """Yield a row for each member."""
        columns = regime_columns(result)
        for name in ("extinct", "peaks_per_cycle"):
            titles = [f"{name}_{state}" for state in state_names(result)]
            columns += columns_along_last_axis(titles, by_member(result, name, "state"))
        return Table(columns).spreadsheet_rows()


VIEW = LyapunovView()
