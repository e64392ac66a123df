"""The part of a study that says which parameters the long-term means depend on most."""

from typing import TYPE_CHECKING

import numpy as np

from .._output.reading import state_names
from . import findings
from .commands import rounded
from .section import Drawing, Section

if TYPE_CHECKING:
    import xarray as xr

_REACH = 0.1  # Each parameter varies by this share of its value, to both sides.
_MOST_PARAMETERS = 16  # as the cost grows with their number
_MOST_PANELS = 4
_NOTABLE_INDEX = 0.1  # A parameter is named only if its whole interval lies above this.
_MOST_NAMED = 3
_MAX_CYCLES = 200  # A mean is clear long before a regime is.


def of_the_means(section: Section) -> None:
    """Vary the parameters together near their own values, and rank them for each state."""
    plan = section.plan
    names = [name for name in plan.spans if plan.values[name] and name not in plan.of_noise_alone]
    if len(names) < 2 or plan.has_stops:
        why = (
            "an event stops the run"
            if plan.has_stops
            else "it needs two parameters that are not zero"
        )
        section.say(f"This part does not apply: {why}.")
        return
    box = {
        name: tuple(sorted(rounded(plan.values[name] * (1 + side * _REACH), 6) for side in (-1, 1)))
        for name in names[:_MOST_PARAMETERS]
    }
    keywords = {
        "box": box,
        "outcome": "mean",
        "samples": plan.effort.samples,
        "max_cycles": _MAX_CYCLES,
    }
    drawing = Drawing("indices", states=plan.states[:_MOST_PANELS])
    result = section.analyse(
        "sensitivity", drawing.stem, keywords, drawing=drawing, shows_warnings=False
    ).result
    section.say(
        f"{len(box)} parameters were varied together, each by up to {_REACH:.0%} of its value."
    )
    if (used := int(result["used"].min())) < plan.effort.samples:
        section.say(
            f"Only {used} of {plan.effort.samples} samples are used, as runs failed or diverged."
        )
    for state in state_names(result)[:_MOST_PANELS]:
        of_state = result.sel(state=state)
        total = of_state["sobol_total_low"].values
        leading = [i for i in np.argsort(-total)[:_MOST_NAMED] if total[i] > _NOTABLE_INDEX]
        if leading:
            ranked = [
                f"{result['parameter'].values[i]}{_direction(of_state.isel(parameter=i))}"
                for i in leading
            ]
            subject = f"The long-term mean of {section.label_of(state)}"
            section.say(f"{subject} depends most on {findings.listing(ranked)}.")
    section.figure(
        drawing, "The share of the variance of each long-term mean that is due to each parameter."
    )


def _direction(indices: "xr.Dataset") -> str:
    """Say which way a parameter moves the mean, if its rank correlation shows that."""
    if indices["prcc_low"] > 0:
        return " (which raises it)"
    return " (which lowers it)" if indices["prcc_high"] < 0 else ""
