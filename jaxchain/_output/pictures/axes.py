"""How a result's dimensions become a picture's axes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reading import ensemble_dims, label_of, varied

if TYPE_CHECKING:
    import xarray as xr

OVERLAID = ("start", "direction")  # drawn over each other, not along an axis


@dataclass(frozen=True)
class Along:
    dim: str
    values: np.ndarray
    label: str

    @property
    def order(self) -> np.ndarray:
        """The finite values' positions, from the least to the greatest."""
        return np.argsort(self.values, kind="stable")[: np.isfinite(self.values).sum()]

    @property
    def scale(self) -> str:
        """Values in a geometric series get a logarithmic axis."""
        x = self.values[self.order]
        geometric = len(x) > 3 and x[0] > 0 and x[-1] > 20 * x[0] and np.allclose(x[1:] / x[:-1], x[1] / x[0])
        return "log" if geometric else "linear"

    @property
    def edges(self) -> np.ndarray:
        """Of the cells around the values in `order`."""
        log = self.scale == "log"
        x = np.log(self.values[self.order]) if log else self.values[self.order]
        if len(x) < 2 or x[0] == x[-1]:
            return np.linspace(-0.5, 0.5, len(x) + 1) + x[:1].sum()
        middles = (x[1:] + x[:-1]) / 2
        edges = np.concatenate([[2 * x[0] - middles[0]], middles, [2 * x[-1] - middles[-1]]])
        return np.exp(edges) if log else edges

    def describe(self, axes: Any, which: str = "x") -> None:
        axes.set(**{f"{which}scale": self.scale, f"{which}lim": self.edges[[0, -1]], f"{which}label": self.label})


def along(result: "xr.Dataset", dim: str) -> Along:
    """By the one value that changes along `dim`, or by number if several do."""
    changing = [n for n in varied(result) if result[n].dims == (dim,) and len(np.unique(result[n])) > 1]
    if len(changing) == 1:
        return Along(dim, result[changing[0]].values, label_of(result[changing[0]]))
    return Along(dim, np.arange(result.sizes[dim], dtype=float), dim)


def spanning(result: "xr.Dataset") -> list[Along]:
    return [along(result, d) for d in ensemble_dims(result) if d not in OVERLAID and result.sizes[d] > 1]


def title(result: "xr.Dataset") -> str:
    """The model, and the varied values that are the same in all that is drawn."""
    fixed = [f"{label_of(result[n])} = {result[n].item():.6g}" for n in varied(result) if result[n].size == 1]
    return ", ".join([str(result.attrs.get("model", "")), *fixed])
