"""Results as CSV, with categories by name."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

from ..reading import analysis_of, state_names, varied, with_state_axis
from .algebra import TABLES
from .ensembles import ensemble_rows, table_rows

if TYPE_CHECKING:
    import xarray as xr


def write_csv(result: "xr.Dataset", path: Path) -> None:
    result, table = with_state_axis(result), TABLES.get(analysis_of(result))
    rows = table_rows(table(result, True).real().columns) if table else ensemble_rows(result)
    # With the byte-order mark, which is left out where it can be, spreadsheets read Greek names rightly.
    plain = "".join([*state_names(result), *varied(result)]).isascii() and "quantity" not in result.coords
    with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)
