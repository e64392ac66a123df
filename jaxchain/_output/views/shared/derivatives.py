"""Derivatives by parameters, as columns of a spreadsheet and as lines for a terminal."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ...spelling import format_number

if TYPE_CHECKING:
    import xarray as xr


def wrt_names(result: "xr.Dataset") -> list[str]:
    return [str(name) for name in np.atleast_1d(result["wrt"].values)]


def derivative_titles(
    quantities: Iterable[str], result: "xr.Dataset", form: str = "d{}/d{}"
) -> list[str]:
    """Return a title for the derivative of each quantity by each name."""
    return [form.format(quantity, name) for quantity in quantities for name in wrt_names(result)]


def derivative_lines(
    lead: str, names: Iterable[str], values: np.ndarray, result: "xr.Dataset"
) -> list[str]:
    """Return a line for each row of `values[name, wrt]` with a number. `lead` takes the name."""
    rows = np.reshape(values, (-1, len(wrt_names(result))))
    lines = []
    for name, row in zip(names, rows, strict=True):
        if np.isfinite(row).any():
            by_name = dict(zip(wrt_names(result), row.tolist(), strict=True))
            lines.append(f"{lead.format(name)}: {format_number(by_name)}")
    return lines
