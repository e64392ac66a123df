"""The cycles over a study's diagrams, and the curves over its chart.

Both analyses could take longer than all the rest of a study, so only their quick forms are run.
"""

from typing import TYPE_CHECKING

import numpy as np

from .._output.reading import category_names, extents, outcomes
from .._output.tables.base import Table
from .commands import rounded, rounded_span
from .section import Drawing, Saved, Section
from .tables import add_table, short_table

if TYPE_CHECKING:
    import xarray as xr

_PERIOD_JUMP = 0.2  # A cycle has had a bifurcation if its period's logarithm jumps by this.
_LEAST_SHARE = 0.04  # of a diagram; a cycle with a narrower range is one of many windows
_BESIDE = 3  # values of a diagram; those right at a Hopf point are often undecided
_PERIOD_MARGIN = 2.5  # times the period of such a main cycle, which admits its double
_SLICES = 1  # of the chart in each direction, beside its edges, on which curves are sought


def follow_cycles(section: Section, name: str, stem: str, scan: Saved) -> "xr.Dataset | None":
    """Locate the bifurcations of a diagram's main cycles, if it has any, and draw them over it."""
    periods = _periods_of_main_cycles(scan.result)
    if not periods or _has_only_plain_cycles(scan.result):
        return None
    plan = section.plan
    keywords = {
        "parameter": name,
        "span": rounded_span(plan.spans[name]),
        "unstable": False,
        "max_period": rounded(_PERIOD_MARGIN * max(periods), 2),
    }
    drawn = "The iterates of" if plan.is_map else "The least and the greatest"
    drawing = Drawing(f"cycles-{stem}", states=plan.states[:1], over=scan)
    saved = section.analyse("cycles", f"cycles-{stem}", keywords, drawing=drawing)
    section.figure(
        drawing,
        f"{drawn} {section.label_of(plan.states[0])} on the main stable cycles, "
        "over the same diagram. Without --no-unstable and --max-period, the command below follows "
        "unstable cycles and narrow windows too.",
    )
    found = short_table(saved)
    kind, value, period, *_ = found.columns
    is_shown = saved.result["special_attracting"].values & (kind[1] != "Hopf")
    shown = Table([kind, value, period], precise_column=found.precise_column).only_rows(is_shown)
    add_table(section, shown, "None of these cycles has a bifurcation in this range.")
    return saved.result


def follow_curves(section: Section, names: list[str], chart: Saved) -> None:
    """Draw the curves of equilibria's bifurcations over the chart, and list where they meet."""
    spans = {name: rounded_span(section.plan.spans[name]) for name in names}
    keywords = {"spans": spans, "cycles": False, "slices": _SLICES}
    drawing = Drawing("curves", over=chart)
    saved = section.analyse("curves", "curves", keywords, drawing=drawing)
    section.figure(
        drawing,
        "The curves on which equilibria have bifurcations, over the same chart. Without "
        "--no-cycles, the command below adds the folds and doublings of cycles.",
    )
    special_points = Table(short_table(saved).columns[:3])
    add_table(section, special_points, "These curves meet in no special point.")


def _periods_of_main_cycles(scan: "xr.Dataset") -> list[float]:
    """Return the median period of each cycle that has a wide range, or lies beside rest."""
    periods = scan["period"].values
    at_rest = category_names(scan["regime"]) == "equilibrium"
    is_beside_rest = np.convolve(at_rest, np.ones(2 * _BESIDE + 1))[_BESIDE:-_BESIDE] > 0
    is_continued = abs(np.diff(np.log(periods))) < _PERIOD_JUMP
    stretches = np.split(np.arange(len(periods)), np.flatnonzero(~is_continued) + 1)
    return [
        float(np.median(periods[each]))
        for each in stretches
        if len(each) > (1 if is_beside_rest[each].any() else max(_LEAST_SHARE * len(periods), 1))
    ]


def _has_only_plain_cycles(scan: "xr.Dataset") -> bool:
    """Return whether a scan's cycles do nothing but grow smoothly out of Hopf points."""
    index, kinds = outcomes(scan)
    regimes = [regime for regime, _ in kinds]
    if set(regimes) - {"equilibrium", "periodic", "undecided"} or regimes.count("periodic") > 1:
        return False
    is_cycle = index == regimes.index("periodic")
    period_jumps = abs(np.diff(np.log(scan["period"].values[is_cycle]))) > _PERIOD_JUMP
    low, high = extents(scan)
    swings = np.where(is_cycle[:, None], high - low, 0)
    swing_jumps = abs(np.diff(swings, axis=0)) > swings.max(axis=0) / 2
    return not (period_jumps.any() or swing_jumps.any())
