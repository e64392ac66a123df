"""Sensitivity indices, as a group of bars for each parameter."""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .canvas import Canvas

if TYPE_CHECKING:
    import xarray as xr

_GROUP_WIDTH = 0.75  # of the distance between two parameters
_BAR_STRENGTH = 0.75
_MOST_LEVEL_LETTERS = 48  # With more in all, the parameters' names are turned upright.
_MARKUP = r"[${}_^]|\\[a-z]+"  # which takes hardly any room when it is typeset
_OUTCOME_WORDS = {"final": "final", "extinction": "extinction of", "amplitude": "amplitude of"}


def index_bars(
    canvas: Canvas,
    result: "xr.Dataset",
    states: list[str] | None,
    series: Mapping[str, str],
    label: str,
    limits: tuple[float, float],
) -> None:
    """Draw the `series` of variables, with a panel for each state if the outcome has states."""
    outcome = str(result.attrs["outcome"])
    names = [canvas.words.name(str(name)) for name in result["parameter"].values]
    places = np.arange(len(names))
    width = _GROUP_WIDTH / len(series)
    ink = canvas.palette.foreground
    error_style: dict[str, Any] = {"fmt": "none", "ecolor": ink, "elinewidth": 0.7, "capsize": 1.5}
    panels = canvas.stack(states or [outcome])
    for axes, state in zip(panels, states or [""], strict=True):
        shown = result.sel(state=state) if state else result
        for number, (name, meaning) in enumerate(series.items()):
            value, low, high = (shown[name + part].values for part in ("", "_low", "_high"))
            x = places + (number + 0.5) * width - _GROUP_WIDTH / 2
            colour = canvas.palette.tint(canvas.palette.series(number), _BAR_STRENGTH)
            canvas.add_to_legend(axes.bar(x, value, width, color=colour), meaning)
            axes.errorbar(x, (low + high) / 2, (high - low) / 2, **error_style)
            canvas.extent(axes).include(np.concatenate([value, limits]))
        if not np.isfinite(value).any():
            axes.text(0.5, 0.6, "no indices", ha="center", color=ink, transform=axes.transAxes)
        axes.axhline(0, color=ink, linewidth=0.5)
        of_what = (
            outcome
            if not state
            else f"{_OUTCOME_WORDS.get(outcome, outcome)} {canvas.words.name(state)}"
        )
        axes.set_ylabel(f"{label},\n{of_what}")
        axes.set(xticks=places, xlim=(-0.5, len(names) - 0.5))
    letters = len(names) * max(len(re.sub(_MARKUP, "", name)) for name in names)
    panels[-1].set_xticklabels(names, rotation=90 if letters > _MOST_LEVEL_LETTERS else 0)
    canvas.add_note("each line is a 95% interval")
