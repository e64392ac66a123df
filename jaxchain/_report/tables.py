"""The tables of results, as a section shows them."""

from .._output.reading import BIFURCATIONS
from .._output.tables.base import Table
from .._output.tables.typeset import cells_of, is_text
from .._output.view import TableView, view_of
from .markup import table
from .section import Saved, Section


def short_table(saved: Saved) -> Table:
    """Return the table that the result's own command prints."""
    view = view_of(saved.result)
    assert isinstance(view, TableView)
    return view.table(saved.result, full=False)


def add_table(section: Section, shown: Table, when_empty: str) -> None:
    """Add a table's rows to the section, or a sentence if it has none."""
    if shown.is_empty:
        section.say(when_empty)
        return
    rows = [
        [BIFURCATIONS[cell] if cell in ("hopf", "neimark_sacker") else cell for cell in row]
        for row in zip(*cells_of(shown), strict=True)
    ]
    titles = [title for title, _ in shown.columns]
    section.add(table(titles, rows, [not is_text(cells) for _, cells in shown.columns]))
