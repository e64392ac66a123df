"""A benchmark's findings as a table and as a picture."""

from typing import Any

import numpy as np

from .._output.pictures.outcomes import legend
from .._output.pictures.style import COLOURS, Picture, drawing, picture
from .._output.tables.base import Table


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def table(found: dict[str, Any]) -> Table:
    def column(name: str, digits: int | None = None) -> np.ndarray:
        values = [row[name] for row in found["contenders"]]
        return np.array(values if digits is None else [_rounded(value, digits) for value in values])

    spreads = ["{:g} to {:g}".format(*map(_rounded, row["relative_time_range"])) for row in found["contenders"]]
    columns = [
        ("contender", column("name")),
        ("setup", column("setup")),
        ("tolerance", column("tolerance", 2)),
        ("error", column("error", 2)),
        (
            "members/s",
            np.array(
                [f"{_rounded(rate):,.0f}" if rate > 99 else f"{rate:.3g}" for rate in column("members_per_second")]
            ),
        ),
        ("time", column("relative_time", 3)),
        ("its range", np.array(spreads)),
        ("compiling, s", column("compile_seconds").round(1)),
    ]
    notes = [
        f"Times are relative to the first, over {found['rounds']} round(s). The slow are timed on fewer members.",
        f"Errors are medians, relative to each state's size, against {found['reference']}.",
        *(note + "." for note in found["notes"]),
    ]
    return Table(columns, notes)


def _tick(value: float) -> str:
    return f"{value:,g}" if 1e-2 <= value <= 1e5 else f"{value:.0e}".replace("e-0", "e-").replace("e+0", "e")


def figure(found: dict[str, Any]) -> Picture:
    with drawing():
        drawn = picture(4.0, 8.0)
        precision, sizes = drawn.subplots(1, 2)
        for row, colour, marker in zip(found["contenders"], (*COLOURS, "grey"), "osD^v<>p", strict=False):
            style = {"color": colour, "marker": marker, "markersize": 3.5, "linewidth": 1.2, "label": row["name"]}
            _, errors, seconds = np.array(row["work_precision"]).T
            precision.plot(np.where(np.isfinite(errors), np.maximum(errors, 1e-17), np.nan), 1e6 * seconds, **style)
            sizes.plot(*np.array(row["sizes"]).reshape(-1, 2).T, **style)
        precision.axvline(found["error"], color="grey", linewidth=0.5, linestyle=":")
        precision.set(xlabel="median error", ylabel="µs for a member", title="Work and precision")
        sizes.set(xlabel="members", ylabel="seconds for a call", title=f"At an error of {found['error']:g}")
        for axes in (precision, sizes):
            axes.set(xscale="log", yscale="log")
            axes.grid(linewidth=0.3, alpha=0.5)
            for axis in (axes.xaxis, axes.yaxis):  # the usual labels are mathematics, which is switched off
                axis.set(major_formatter=lambda value, place: _tick(value), minor_formatter=lambda value, place: "")
        precision.xaxis.get_major_locator().set_params(numticks=6)
        legend(drawn, precision.get_legend_handles_labels()[0])
        drawn.suptitle(
            f"{found['model']} to t = {found['t_end']:g}, {found['threads']} thread(s), {found['device']}", fontsize=10
        )
    return drawn
