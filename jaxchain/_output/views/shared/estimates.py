"""What the views of results with noise share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...reading import by_member, category_names
from ...tables.base import Columns, Table, member_columns
from ...view import TableView

if TYPE_CHECKING:
    import xarray as xr

_MOST_PRINTED_ROWS = 40


class EstimatesView(TableView):
    """A table of estimates. The short one is printed for several members too, if it fits."""

    rows_are = "estimates"

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Return the short table as records."""
        table = self.table(result, full=False)
        return {self.rows_are: table.records(), "notes": table.notes}

    def summary_lines(self, result: "xr.Dataset") -> list[str]:
        from ...tables.typeset import as_lines

        table = self.table(result, full=False)
        return as_lines(table) if len(table.columns[0][1]) <= _MOST_PRINTED_ROWS else table.notes


def table_along(
    result: "xr.Dataset", dims: Sequence[str], names: Sequence[str], *, full: bool
) -> Table:
    """Return a table of these variables, with a row for each member and each place along `dims`."""
    status = result["status"]
    shape = (status.size, *(result.sizes[dim] for dim in dims))
    repeats = int(np.prod(shape[1:]))
    columns: Columns = member_columns(result, repeats)
    for axis, dim in enumerate(dims, 1):
        places = np.indices(shape)[axis].ravel()
        columns.append((dim, result[dim].values[places]))
    everywhere = status.expand_dims({dim: result.sizes[dim] for dim in dims})
    for name in names:
        values = result[name].variable.set_dims(everywhere.sizes).transpose(*status.dims, *dims)
        columns.append((name if full else name.replace("_", " "), values.values.ravel()))
    if full:
        columns.append(("failed", by_member(result, "failed").repeat(repeats)))
        columns.append(("status", category_names(status).repeat(repeats)))
    return Table(columns, [method_note(result)])


def method_note(result: "xr.Dataset") -> str:
    attrs = result.attrs
    length = f"up to t = {attrs['t_end']:g}" if "t_end" in attrs else ""
    length = length or f"for t = {attrs['record']:g} after a transient of {attrs['transient']:g}"
    return (
        f"From {attrs['paths']:,} paths {length}, with the seed {attrs['seed']} and the step "
        f"{attrs['dt']:.3g}. Intervals and errors are of 95%."
    )
