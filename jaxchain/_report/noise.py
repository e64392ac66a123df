"""The parts of a study that are about a model's noise. All other parts leave the noise out."""

import numpy as np

from .._output.attractors import attractor_names, percent
from .._output.reading import state_names
from .._output.spelling import with_error
from . import findings
from .commands import Grid, rounded
from .section import Drawing, Section
from .tables import add_table, short_table

_PATHS_DRAWN = 5
_SAMPLES_DRAWN = 1001
_SHOWN_SHARE = 0.25  # of the record, in which single paths can still be told apart
_MOST_PANELS = 4
_PATHS_IN_A_DIAGRAM = 128

_TIME_WITH_STOPS = 100.0
"""How long paths run if an event stops them, as no long run then tells a better time."""


def at_own_values(section: Section) -> None:
    """Describe the paths from the model's own start: their spread, extinctions and exponent."""
    plan = section.plan
    states = plan.states[:_MOST_PANELS]
    length = _TIME_WITH_STOPS
    if not plan.has_stops:
        with section.attempt("The stationary density"):
            drawing = Drawing("noise-density", states=states)
            saved = section.analyse("density", "noise-density", drawing=drawing, with_noise=True)
            length = saved.result.attrs["record"]
            add_table(section, short_table(saved), "")
            section.figure(drawing, "The stationary density of each state.")
    shown = rounded(_SHOWN_SHARE * length, 2)
    with section.attempt("The paths"):
        drawing = Drawing("noise-paths", states=states)
        keywords = {"t_end": shown, "samples": _SAMPLES_DRAWN, "paths": _PATHS_DRAWN}
        section.analyse("simulate", "noise-paths", keywords, drawing=drawing, with_noise=True)
        section.figure(drawing, f"{_PATHS_DRAWN} paths from the model's own start.")
        drawing = Drawing("noise-quantiles", states=states)
        keywords = {"t_end": shown, "paths": plan.effort.paths}
        section.analyse(
            "path_statistics", "noise-quantiles", keywords, drawing=drawing, with_noise=True
        )
        section.figure(drawing, f"The mean and the quantiles of {plan.effort.paths:,} paths.")
    if plan.has_populations:
        with section.attempt("The extinctions"):
            _extinctions(section, length)
    if not plan.has_events:
        with section.attempt("The exponent with noise"):
            result = section.analyse("lyapunov", "noise-exponent", with_noise=True).result
            exponent = with_error(result["exponents"].item(), result["exponents_error"].item())
            sentence = f"With the noise, the largest Lyapunov exponent is {exponent}."
            section.say(sentence)
            section.conclude(sentence)
    if not plan.has_stops:
        with section.attempt("The attractors that the paths reach"):
            _attractors(section, length)


def along(section: Section, name: str, stem: str) -> None:
    """Study a parameter that acts only on the noise: the density and the extinctions along it."""
    plan = section.plan
    vary = {name: Grid(plan.spans[name], plan.effort.coexistence)}
    section.say("This parameter acts only on the noise.")
    length = _TIME_WITH_STOPS
    if not plan.has_stops:
        drawing = Drawing(f"density-{stem}", states=plan.states[:_MOST_PANELS])
        keywords = {"vary": vary, "paths": _PATHS_IN_A_DIAGRAM}
        saved = section.analyse("density", drawing.stem, keywords, drawing=drawing, with_noise=True)
        length = saved.result.attrs["record"]
        section.figure(drawing, f"The stationary density of each state, against {name}.")
    if not plan.has_populations:
        return
    drawing = Drawing(f"extinction-{stem}")
    keywords = {"vary": vary, "t_end": length, "paths": _PATHS_IN_A_DIAGRAM}
    result = section.analyse(
        "extinction", drawing.stem, keywords, drawing=drawing, with_noise=True
    ).result
    section.figure(
        drawing, f"How likely each population is to die out, and how soon, against {name}."
    )
    values = vary[name].values()
    for state in state_names(result):
        is_likely = result["probability"].sel(state=state).values > 0.5
        if is_likely.any():
            section.conclude(
                f"Most paths lose {section.label_of(state)} by t = {length:g} at {is_likely.sum()} "
                f"of {len(values)} values, from {name} = {values[is_likely][0]:.3g} "
                f"to {values[is_likely][-1]:.3g}."
            )


def _extinctions(section: Section, length: float) -> None:
    drawing = Drawing("noise-extinction")
    keywords = {"t_end": length, "paths": section.plan.effort.paths}
    saved = section.analyse("extinction", drawing.stem, keywords, drawing=drawing, with_noise=True)
    table = short_table(saved)
    add_table(section, table, "")
    section.say(" ".join(table.notes))
    shares = zip(state_names(saved.result), saved.result["probability"].values, strict=True)
    lost = [f"{section.label_of(state)} in {percent(share)}" for state, share in shares if share]
    if lost:
        section.figure(drawing, "The share of the paths that have lost each population.")
        section.conclude(f"With the noise, paths lose {findings.listing(lost)} by t = {length:g}.")
    else:
        section.conclude(f"With the noise, no path loses a population by t = {length:g}.")


def _attractors(section: Section, length: float) -> None:
    keywords = {"t_end": length, "paths": section.plan.effort.paths}
    saved = section.analyse("noisy_basins", "noise-basins", keywords, with_noise=True)
    section.say(f"If the noise ends at t = {length:g}, the paths go on to these attractors.")
    add_table(section, short_table(saved), "No attractor was found.")
    shares = saved.result["probability"].values
    if np.count_nonzero(shares) > 1:
        names = attractor_names(saved.result, section.label_of)[0]
        reached = [
            f"{name} ({percent(share)})" for name, share in zip(names, shares, strict=True) if share
        ]
        section.conclude(f"The noise spreads the paths over several basins: {'; '.join(reached)}.")
