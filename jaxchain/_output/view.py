"""What a view is: the summary, the table and the pictures of one kind of result.

`save`, `plot`, the command line and the report know no kind of result. They ask `view_of`.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .. import _registry
from .._errors import InputError, unknown_name_error
from .reading import analysis_of, category_names, ensemble_dims, with_dimension_restored
from .tables.base import Table
from .tables.typeset import as_lines

if TYPE_CHECKING:
    import xarray as xr

    from .pictures.axes import VariedAxis
    from .pictures.canvas import Canvas


@dataclass(frozen=True)
class Outline:
    """As much of a result as decides which pictures it has.

    A command knows this before it computes, so it can refuse a picture before a long run.
    """

    axes: Sequence[str] = ()
    """The names of the dimensions that a picture would have to spread along its axes."""
    start_axes: Sequence[str] = ()
    """In a basin map, the dimensions along which the start changes. `axes` has the others."""
    variables: Collection[str] = ()
    """The result's variables. Only those that some results of its kind lack need be named."""
    is_overlaid: bool = False
    """There are several starts or sweep directions, which are drawn on top of each other."""
    has_background: bool = False
    """The result is to be drawn over another one."""


class StateLayout(enum.Enum):
    """Where a picture puts the states. This decides how many it shows by default."""

    together = enum.auto()  # all in the same panels
    panel_each = enum.auto()
    panel_each_below_first = enum.auto()  # the first panel shows something else
    axis_each = enum.auto()  # as in a phase portrait


@dataclass(frozen=True)
class PictureData:
    """What one picture is to show."""

    result: "xr.Dataset"
    axes: "list[VariedAxis]"
    """The varied dimensions, with their values and labels."""
    states: list[str]
    background: "xr.Dataset | None" = None


@dataclass(frozen=True)
class PictureKind:
    """A picture that users can ask for by `name`, as the `kind` of `plot`."""

    name: str
    draw: "Callable[[Canvas, PictureData], None]"
    layout: StateLayout = StateLayout.together


class View(ABC):
    """How one kind of result is exported, summarised and drawn. Only `rows` must be written."""

    per_state: Collection[str] = ()
    """The variables that lose their dimension `state` when a user selects one state."""
    drawn_over: Collection[str] = ()
    """The analyses whose pictures can serve as a background for this one's."""

    def with_noise(self) -> "View":
        """Return the view for a model with noise, where the result is then of another form."""
        return self

    @abstractmethod
    def rows(self, result: "xr.Dataset") -> Iterator[list[Any]]:
        """Yield the header and the rows of a spreadsheet. An empty cell is an empty string."""

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Return what `--json` prints beyond the entries that all results have."""
        return {}

    def summary_lines(self, result: "xr.Dataset") -> list[str]:
        """Return what a command prints below its heading."""
        return []

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Return the pictures that such a result has, with the default first."""
        return []

    def choose_picture(self, analysis: str, outline: Outline, kind: str | None) -> PictureKind:
        """Return the picture of this kind, or the default one. Refuse one that does not exist."""
        pictures = {picture.name: picture for picture in self.pictures(outline)}
        if not pictures:
            raise InputError(f"a result of {analysis} has no picture")
        if kind is None:
            return next(iter(pictures.values()))
        if not isinstance(kind, str) or kind not in pictures:
            raise unknown_name_error("kind of picture for this result:", kind, pictures)
        return pictures[kind]

    def outline(self, result: "xr.Dataset", axes: "list[VariedAxis]") -> Outline:
        """Describe a finished result, whose varied dimensions are `axes`."""
        drawn_along = {axis.dim for axis in axes}
        others = [dim for dim in ensemble_dims(result) if dim not in drawn_along]
        return Outline(
            axes=[axis.name for axis in axes],
            variables=[str(name) for name in result.data_vars],
            is_overlaid=any(result.sizes[dim] > 1 for dim in others),
        )

    def with_all_dimensions(self, result: "xr.Dataset") -> "xr.Dataset":
        """Put back, with length one, the dimensions that a user's selection has removed."""
        return with_dimension_restored(result, "state", self.per_state.__contains__)


class TableView(View):
    """The view of a result that is one table, which is also printed and typeset for LaTeX."""

    rows_are: str = "rows"
    """What `--json` calls the list of the table's rows."""
    when_empty: str | None = None
    """What a command prints if the table has no row."""
    single_values: Sequence[str] = ()
    """Variables with one value for each member. `--json` gives them if there is one member."""

    @abstractmethod
    def table(self, result: "xr.Dataset", *, full: bool) -> Table:
        """Return the short table, for a terminal or a paper, or the `full` one, for programs."""

    def rows(self, result: "xr.Dataset") -> Iterator[list[Any]]:
        """Yield the full table."""
        return self.table(result, full=True).with_real_columns().spreadsheet_rows()

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Return the full table as records, with the short table's notes."""
        summary: dict[str, Any] = {
            self.rows_are: self.table(result, full=True).with_real_columns().records(),
            "notes": self.table(result, full=False).notes,
        }
        if result["status"].size == 1:
            for name in self.single_values:
                is_category = "flag_values" in result[name].attrs
                summary[name] = (
                    category_names(result[name])[0] if is_category else result[name].item()
                )
        return summary

    def summary_lines(self, result: "xr.Dataset") -> list[str]:
        """Return the short table. For many members it would be too long, so only its notes."""
        table = self.table(result, full=False)
        if result["status"].size > 1:
            return table.notes
        if table.is_empty and self.when_empty:
            return [self.when_empty, *as_lines(table)]
        return as_lines(table)


def view_named(analysis: str) -> View:
    """Return the view of an analysis. An analysis that is not registered is an error."""
    if analysis not in _registry.analysis_names():
        error = unknown_name_error("kind of result", analysis, _registry.analysis_names())
        raise InputError(f"{error} If a later release of jaxchain made it, upgrade.")
    return _registry.analysis_view(analysis)


def view_of(result: Any) -> View:
    """Return the view that shows this result."""
    view = view_named(analysis_of(result))
    return view.with_noise() if "paths" in result.attrs else view


def require_two_axes_at_most(names: Sequence[str]) -> None:
    """Refuse a picture of a result that varies more things than a picture has axes."""
    if len(names) > 2:
        raise InputError(
            f"a picture has two axes at most, and this result varies {', '.join(names)}: "
            "select one value of some"
        )
