"""What the views of `scan` and `lyapunov` share: regimes, exponents, and charts of two axes."""

import math
from typing import TYPE_CHECKING, Any

from ...reading import (
    by_member,
    category_counts,
    category_names,
    extents,
    has_event_points,
    outcome_name,
    outcomes,
)
from ...spelling import finite_or_none, format_number, with_error
from ...tables.base import Columns, member_columns
from ...view import Outline, PictureData, PictureKind, View, require_two_axes_at_most
from .members import by_state, outcome_lines, outcome_summary

if TYPE_CHECKING:
    import xarray as xr

    from ...pictures.canvas import Canvas

PEAK_VARIABLES = {
    "maxima": ["maxima"],
    "minima": ["minima"],
    "extrema": ["maxima", "minima"],
    "points": ["points"],
}
"""The variables that each kind of bifurcation diagram shows."""


class RegimeView(View):
    """The view of a result that gives each member a regime."""

    per_state = ("final", "maxima", "minima", "points", "extinct", "peaks_per_cycle")

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Count the regimes and outcomes. Of a single member, give its numbers too."""
        index, kinds = outcomes(result)
        names = [outcome_name(*kind) for kind in kinds]
        summary: dict[str, Any] = {"regime": category_counts(result["regime"])}
        summary |= outcome_summary(result, names, index.ravel())
        if result["status"].size == 1:
            summary["member"] = _single_member(result)
        return summary

    def summary_lines(self, result: "xr.Dataset") -> list[str]:
        """List the outcomes. Of a single member, print its exponents and then its other numbers."""
        summary = self.summary(result)
        lines = outcome_lines(summary, result["status"].size)
        member = summary.get("member", {})
        spectrum = zip(member.pop("exponents", ()), member.pop("exponents_error", ()), strict=True)
        for number, (exponent, error) in enumerate(spectrum, 1):
            lines.append(f"exponent {number}: {with_error(exponent, error)}")
        for name, value in member.items():
            lines.append(f"{name.replace('_', ' ')}: {format_number(value)}")
        return lines

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer charts over two axes, and diagrams along one or none."""
        require_room_for_overlay(outline)
        if len(outline.axes) == 2:
            pictures = [PictureKind("regimes", _regime_chart), PictureKind("peaks", _peaks_chart)]
        else:
            pictures = self.diagrams(outline)
        if "exponents" in outline.variables:
            pictures.append(PictureKind("exponents", _exponents))
        return pictures

    def diagrams(self, outline: Outline) -> list[PictureKind]:
        """Return the pictures of the states along one axis or none."""
        return []


def require_room_for_overlay(outline: Outline) -> None:
    """Refuse too many axes. Several starts can share a diagram, but not the cells of a chart."""
    overlay = ["the starts or directions"] if outline.is_overlaid else []
    require_two_axes_at_most([*outline.axes, *overlay])


def regime_columns(result: "xr.Dataset") -> Columns:
    """Return the columns of a spreadsheet that have one value for each member."""
    columns = [
        *member_columns(result),
        ("status", category_names(result["status"])),
        ("regime", category_names(result["regime"])),
        ("period", by_member(result, "period")),
    ]
    if "exponents" in result:
        for name, suffix in (("exponents", ""), ("exponents_error", "_error")):
            values = by_member(result, name, ...).reshape(result["status"].size, -1)
            for number, column in enumerate(values.T, 1):
                columns.append((f"lambda{number}{suffix}", column))
    for name in ("dimension", "divergence", "truncated"):
        if name in result:
            columns.append((name, by_member(result, name)))
    return columns


def _single_member(result: "xr.Dataset") -> dict[str, Any]:
    """Return the numbers of a result that has one member."""
    member: dict[str, Any] = {"final": by_state(result, result["final"].values)}
    # With events, a state may be at its greatest just before a jump, and a scan does not keep that.
    if "maxima" in result and not has_event_points(result):
        least, greatest = extents(result)
        member["greatest"] = by_state(result, greatest)
        member["least"] = by_state(result, least)
    if math.isfinite(result["period"].item()):
        member["period"] = result["period"].item()
        member["peaks_per_cycle"] = by_state(result, result["peaks_per_cycle"].values)
    if "exponents" in result:
        for name in ("exponents", "exponents_error"):
            member[name] = [finite_or_none(x) for x in result[name].values.ravel().tolist()]
        member["dimension"] = finite_or_none(result["dimension"].item())
    if "divergence" in result:
        member["sum_of_exponents"] = finite_or_none(result["exponents"].values.sum().item())
        member["divergence"] = finite_or_none(result["divergence"].item())
    return member


def _regime_chart(canvas: "Canvas", data: PictureData) -> None:
    from ...pictures import chart

    chart.regime_chart(canvas, data.result, *data.axes)


def _peaks_chart(canvas: "Canvas", data: PictureData) -> None:
    from ...pictures import chart

    chart.peaks_chart(canvas, data.result, data.axes[0], data.axes[1], data.states[0])


def _exponents(canvas: "Canvas", data: PictureData) -> None:
    """Draw the leading exponent over two axes, all along one, or the spectrum of one run."""
    from ...pictures import diagram, exponents

    if len(data.axes) == 2:
        exponents.exponent_chart(canvas, data.result, *data.axes)
    elif data.axes:
        diagram.bifurcation_diagram(canvas, data.result, data.axes[0], [], [])
    else:
        exponents.single_spectrum(canvas, data.result)
