"""The parts of a study. Each calls some analyses, and says in its section what they found."""

import itertools
import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from .._output.attractors import REASONS, attractor_names, percent
from .._output.reading import category_names, has_event_points, outcome_name, outcomes
from .._output.spelling import finite_or_none, format_number, format_range, with_error
from .._output.tables.base import Table
from .._output.tables.typeset import cells_of
from . import changes, coexistence, continuation, findings, noise, sensitivity
from .commands import Grid, rounded, rounded_span
from .markup import table, tag
from .ranges import ranges
from .section import Drawing, Saved, Section
from .tables import add_table, short_table

if TYPE_CHECKING:
    import xarray as xr

_NO_OUTCOME = ("undecided", "failed", "unbounded")

_SURVEY_RTOL = 1e-7  # of diagrams and the chart: finer than a picture can show
_MOST_EXPONENTS = 6  # a kernel grows with the square of their number
_LONGER_RECORD = 20  # times the first, which makes the error of a chaotic exponent 4.5 times less
_SERIES_SAMPLES = 10_001
_MOST_PANELS = 4  # of states, in the diagram of a parameter
_MOST_STARTS_WITH_DELAYS = 48  # along each side of a map, as each is then followed to its end
_MOST_STARTS_ON_A_LINE = 4000  # of the basin map of a single state: more than a picture has pixels
_MOST_STATES_IN_A_CELL = 8  # whose extents the table of attractors gives
_NAME_IN_A_FILE = 30  # letters of a parameter's name
_START_DIGITS = 7  # of a start in a printed command
_UNDECIDED_PENALTY = 4  # a parameter's variety is multiplied by this power of its decided share

# The length of the time series.
_USUAL_DURATION = 100.0  # if nothing tells a better one
_PERIODS_SHOWN = (10, 40)  # fewer would not show that it repeats, and more would blur its shape
_ITERATES_SHOWN = (20, 200)  # of a map, so that each can be told from the next
_E_FOLDS_TO_A_CYCLE = 5  # of the slowest decay, after which the approach to a cycle is over
_E_FOLDS_SHOWN = {"equilibrium": 8, "chaotic": 20}  # of the leading exponent
_SHARE_OF_RECORD = 10  # other motion is shown for its record's length over this


def equilibria(section: Section) -> None:
    """List the equilibria and draw their eigenvalues. A model of two states gets its plane too."""
    plan = section.plan
    if plan.why_no_equilibria:
        section.say(f"This part does not apply: {plan.why_no_equilibria}.")
        return
    drawing = None if plan.effort.is_quick else Drawing("eigenvalues")
    saved = section.analyse("equilibria", "equilibria", drawing=drawing)
    found = short_table(saved)
    joined = _with_eigenvalues_joined(found, saved.result.sizes["mode"])
    add_table(section, joined, "No equilibrium was found.")
    section.say(" ".join(found.notes))
    if drawing:
        where = "inside the circle" if plan.is_map else "to the left of the line"
        what = "multipliers" if plan.is_map else "eigenvalues"
        what = "rightmost characteristic roots" if plan.has_delays else what
        section.figure(drawing, f"The {what} of each equilibrium. It is stable if all lie {where}.")
    if len(plan.states) == 2 and not (plan.is_map or plan.has_delays):
        with section.attempt("The phase plane"):
            drawing = Drawing("plane")
            section.analyse("phase_plane", "plane", drawing=drawing)
            section.figure(
                drawing, "The phase plane, with its nullclines, and the manifolds of any saddles."
            )


def persistence(section: Section) -> None:
    """Give the verdict on persistence, with the invasion rates that it rests on."""
    if section.plan.is_map or section.plan.has_events:
        section.say("This part does not apply: it takes neither maps nor events.")
        return
    if section.plan.has_delays:
        section.say("This part does not apply: it does not take delays.")
        return
    if not section.plan.has_populations:
        section.say(
            "This part does not apply: no state is declared a population, as --positive would do."
        )
        return
    saved = section.analyse("persistence", "persistence")
    section.conclude(findings.of_persistence(saved.result))
    section.say(
        "Each row is a set on the boundary, with the invasion rates of the species that it lacks."
    )
    rates = short_table(saved)
    add_table(section, rates, "No set on the boundary was found.")
    section.say(" ".join(rates.notes))


def of_sensitivity(section: Section) -> None:
    """Rank the parameters by their effects on the long-term means."""
    sensitivity.of_the_means(section)


def with_noise(section: Section) -> None:
    """Describe the random paths from the model's own start."""
    noise.at_own_values(section)


def dynamics(section: Section) -> None:
    """Describe the motion from the model's own start: its spectrum, time series and portraits."""
    duration = _USUAL_DURATION
    with section.attempt("The spectrum"):
        spectrum = _spectrum(section)
        _describe_spectrum(section, spectrum)
        duration = _duration_to_show(spectrum)
        peaks = section.analyse("scan", "outcome", _scan_keywords(section), shows_warnings=False)
        section.conclude(findings.at_own_values(spectrum, peaks.result, section.plan.sizes))
    with section.attempt("The time series"):
        _draw_trajectory(section, duration)


def parameter(section: Section, name: str) -> None:
    """Study one parameter: its diagram, its bifurcations, and where attractors coexist."""
    plan = section.plan
    # The number keeps apart two names that differ only in case, or only in other alphabets.
    number = list(plan.values).index(name) + 1
    letters = re.sub(r"[^A-Za-z0-9_]", "", name)[:_NAME_IN_A_FILE]
    stem = f"{number:02}-{letters}".rstrip("-")
    if name in plan.of_noise_alone:
        noise.along(section, name, stem)
        return

    vary = {name: Grid(plan.spans[name], plan.effort.values)}
    scan = section.analyse("scan", f"scan-{stem}", {"vary": vary, **_scan_keywords(section)})
    saved_branches = _diagram(section, name, stem, scan)
    titles = [name, "outcome from the model's own start"]
    section.add(table(titles, ranges(scan.result, section.label_of)))

    branches = None
    if saved_branches is not None:
        branches = saved_branches.result
        _add_bifurcations(section, short_table(saved_branches))
    elif plan.why_no_equilibria:
        section.say(f"There are no branches of equilibria: {plan.why_no_equilibria}.")
    cycles = None
    if plan.follows_cycles and name not in plan.conservative:
        with section.attempt(f"Following the cycles along {name}"):
            cycles = continuation.follow_cycles(section, name, stem, scan)
    section.conclude(*changes.describe_changes(scan.result, branches, plan.sizes, cycles))

    if name in plan.conservative:
        section.conclude(
            "The flow preserves volume here, so it has no attractors, "
            "and each start has its own motion."
        )
    else:
        with section.attempt(f"The search for coexisting attractors along {name}"):
            _seek_coexistence(section, name, stem, scan.result, branches)
    section.content.variety = _variety(scan.result)


def basins(section: Section) -> None:
    """Map the basins over the first two states, and list the attractors."""
    plan = section.plan
    count = plan.effort.starts
    if plan.has_delays:
        count = min(count, _MOST_STARTS_WITH_DELAYS)
    if len(plan.map_sides) == 1:
        count = min(count**2, _MOST_STARTS_ON_A_LINE)
    vary = {name: Grid(span, count) for name, span in plan.map_sides.items()}
    drawing = Drawing("basins")
    keywords = {"vary": vary, "resilience": False}
    result = section.analyse("basins", "basins", keywords, drawing=drawing).result
    section.conclude(*findings.of_basins(result))

    titles = ["attractor", "outcome", "share of the starts", "extent"]
    section.add(table(titles, _attractor_rows(section, result), [False, False, True]))
    caption = "The attractor that each start reaches"
    if held := [section.label_of(name) for name in plan.states if name not in plan.map_sides]:
        caption += f", with {findings.listing(held)} as at the model's own start"
    section.figure(drawing, f"{caption}. Starts outside this map may reach others.")


def chart(section: Section, names: list[str]) -> None:
    """Chart the outcome, and the leading exponent, over two parameters."""
    plan = section.plan
    if len(names) < 2:
        section.say("This part does not apply: it needs two parameters.")
        return
    keywords = {
        "vary": {name: Grid(plan.spans[name], plan.effort.chart) for name in names},
        "exponents": 1,
        "max_cycles": plan.effort.max_cycles,
        "rtol": _SURVEY_RTOL,
    }
    drawing = Drawing("chart")
    saved = section.analyse("lyapunov", "chart", keywords, drawing=drawing)
    section.figure(drawing, f"The outcome from the model's own start, over {' and '.join(names)}.")
    if not plan.effort.is_quick:
        drawing = Drawing("chart-exponent", "exponents")
        section.draw(saved, drawing)
        section.figure(
            drawing,
            "The leading Lyapunov exponent over the same plane. "
            "It is positive where the motion is chaotic.",
        )
    if plan.effort.continues and not (plan.why_no_equilibria or plan.is_map or plan.has_delays):
        with section.attempt("Following the curves"):
            continuation.follow_curves(section, names, saved)


def _scan_keywords(section: Section) -> dict[str, Any]:
    """Return the keywords of the study's scans, which also measure the leading exponent."""
    return {"lyapunov": 1, "max_cycles": section.plan.effort.max_cycles, "rtol": _SURVEY_RTOL}


def _with_eigenvalues_joined(found: Table, n: int) -> Table:
    """Join the last `n` columns into one, which can wrap on a narrow page."""
    rows = zip(*cells_of(found)[-n:], strict=True)
    cells = np.array([", ".join(filter(None, row)).replace("-", "−") for row in rows], object)
    return Table([*found.columns[:-n], ("eigenvalues", cells)])


def _add_bifurcations(section: Section, bifurcations: Table) -> None:
    """Add the table of bifurcations, without the coefficients that classify them."""
    # The kind and the parameter come before the states, and two columns of words after them.
    columns = bifurcations.columns[: len(section.plan.states) + 4]
    shown = Table(columns, precise_column=bifurcations.precise_column)
    add_table(section, shown, "No equilibrium has a bifurcation in this range.")


def _spectrum(section: Section) -> "xr.Dataset":
    """Measure the spectrum from the model's own start. Chaos is measured again, for longer."""
    keywords: dict[str, Any] = {}
    if len(section.plan.states) > _MOST_EXPONENTS:
        keywords["exponents"] = _MOST_EXPONENTS
    result = section.analyse("lyapunov", "spectrum", keywords).result
    if category_names(result["regime"])[0] == "chaotic" and not section.plan.effort.is_quick:
        keywords["record"] = rounded(_LONGER_RECORD * result["record_length"].item(), 2)
        result = section.analyse("lyapunov", "spectrum", keywords).result
    return result


def _describe_spectrum(section: Section, spectrum: "xr.Dataset") -> None:
    """Say what the outcome is, and list the exponents."""
    _, ((regime, extinct),) = outcomes(spectrum)
    period = spectrum["period"].item()
    section.say(
        "From its own start, the outcome is: ",
        tag("strong", outcome_name(regime, tuple(map(section.label_of, extinct)))),
        f", with period {period:.6g}." if period > 0 else ".",
    )
    if not np.isfinite(spectrum["exponents"]).any():
        section.say("That leaves it no Lyapunov spectrum.")
        return
    exponents = map(finite_or_none, spectrum["exponents"].values.tolist())
    errors = map(finite_or_none, spectrum["exponents_error"].values.tolist())
    rows = [
        (f"λ{number}", with_error(exponent, error))
        for number, (exponent, error) in enumerate(zip(exponents, errors, strict=True), 1)
    ]
    dimension = finite_or_none(spectrum["dimension"].item())
    rows.append(("Kaplan–Yorke dimension", format_number(dimension, 4)))
    section.add(table(["Lyapunov spectrum", "value ± 95% error"], rows, [False, True]))


def _duration_to_show(spectrum: "xr.Dataset") -> float:
    """Return a time that is long enough to show the motion, and short enough to see its shape."""
    regime = category_names(spectrum["regime"])[0]
    rates = abs(spectrum["exponents"].values) + np.finfo(float).tiny ** 0.5  # never zero
    if regime == "periodic":
        period = spectrum["period"].item()
        # The least rate is the zero along the cycle, so the next one tells how fast it attracts.
        attraction = np.sort(rates)[:2][-1]
        shortest, longest = (count * period for count in _PERIODS_SHOWN)
        return float(np.clip(_E_FOLDS_TO_A_CYCLE / attraction, shortest, longest))

    record = spectrum["record_length"].item()
    whole_run = spectrum["record_start"].item() + record
    if regime in _E_FOLDS_SHOWN:
        wanted = _E_FOLDS_SHOWN[regime] / rates[0]
    else:
        wanted = record / _SHARE_OF_RECORD
    if math.isfinite(wanted + whole_run) and whole_run > 0:
        return float(min(wanted, whole_run))
    return _USUAL_DURATION


def _draw_trajectory(section: Section, duration: float) -> None:
    """Draw the time series, a portrait in the first states and, in a full study, in each pair."""
    drawing = Drawing("series")
    keywords = {"t_end": rounded(duration, 2), "samples": _SERIES_SAMPLES}
    if section.plan.is_map:
        iterations = int(np.clip(duration, *_ITERATES_SHOWN))
        keywords = {"t_end": iterations, "samples": iterations + 1}
    series = section.analyse("simulate", "series", keywords, drawing=drawing)
    section.figure(drawing, "Time series from the model's own start.")

    first_states = section.plan.states[:3]
    if "graph_next" in series.result:
        drawing = Drawing("cobweb", "cobweb")
        section.draw(series, drawing)
        section.figure(drawing, "The cobweb of the same iterates.")
        return
    if len(first_states) == 1:
        section.say("A model of one state has no phase portrait.")
        return
    if section.plan.is_map:
        keywords = {"t_end": _SERIES_SAMPLES - 1, "samples": _SERIES_SAMPLES}
        series = section.analyse("simulate", "iterates", keywords)
    portraits = [first_states]
    if len(first_states) == 3 and not section.plan.effort.is_quick:
        portraits += [list(pair) for pair in itertools.combinations(first_states, 2)]
    for number, states in enumerate(portraits, 1):
        drawing = Drawing(f"phase-{number}", "phase", states)
        section.draw(series, drawing)
        labels = findings.listing(map(section.label_of, states))
        section.figure(drawing, f"Phase portrait in {labels}.")


def _diagram(section: Section, name: str, stem: str, scan: Saved) -> Saved | None:
    """Draw a parameter's diagram. Return the branches of equilibria, if they could be followed."""
    plan = section.plan
    has_too_many_states = len(plan.states) > _MOST_PANELS
    states = plan.states[:_MOST_PANELS] if has_too_many_states else None
    drawing = Drawing(f"diagram-{stem}", states=states, over=scan)
    branches = None
    if not plan.why_no_equilibria:
        with section.attempt("Following the branches"):
            keywords = {"parameter": name, "span": rounded_span(plan.spans[name])}
            branches = section.analyse("branches", f"branches-{stem}", keywords, drawing=drawing)
    is_at_events = has_event_points(scan.result)
    if branches is None:
        section.draw(scan, Drawing(drawing.stem, "points" if is_at_events else "extrema", states))
    drawn = "iterates" if plan.is_map else "maxima and minima"
    drawn = "values just after each event" if is_at_events else drawn

    whose = f"The first {_MOST_PANELS} states'" if has_too_many_states else "Each state's"
    with_branches = "" if branches is None else ", with the branches of equilibria"
    section.figure(
        drawing,
        f"The outcome from the model's own start, against {name}. "
        f"{whose} {drawn} are drawn{with_branches}. "
        "Below them is the leading Lyapunov exponent. "
        f"The model has {name} = {plan.values[name]:g}.",
    )
    return branches


def _seek_coexistence(
    section: Section, name: str, stem: str, scan: "xr.Dataset", branches: "xr.Dataset | None"
) -> None:
    """Run several starts at fewer values of a parameter, and say where they end differently."""
    plan = section.plan
    starts = [
        {state: rounded(value, _START_DIGITS) for state, value in start.items()}
        for start in coexistence.starts_to_try(scan, branches, plan.box)
    ]
    keywords = {
        "vary": {name: Grid(plan.spans[name], plan.effort.coexistence)},
        **_scan_keywords(section),
        "max_cycles": coexistence.CRITERIA.max_cycles,
        "starts": starts,
    }
    ends = section.analyse("scan", f"starts-{stem}", keywords, shows_warnings=False)
    section.conclude(*coexistence.describe_stretches(ends.result, branches, plan.sizes))


def _variety(scan: "xr.Dataset") -> float:
    """Return the entropy of a scan's outcomes, reduced sharply if many members have none."""
    index, kinds = outcomes(scan)
    shares = np.bincount(index) / len(index)
    shares = shares[[regime not in _NO_OUTCOME for regime, _ in kinds]]
    return float(-(shares * np.log(shares)).sum() * shares.sum() ** _UNDECIDED_PENALTY)


def _attractor_rows(section: Section, result: "xr.Dataset") -> list[list[str]]:
    """Return a row for each attractor of a basin map, and one for each kind of other start."""
    states = section.plan.states[:_MOST_STATES_IN_A_CELL]
    rows = []
    for number, outcome in enumerate(attractor_names(result, section.label_of)[0]):
        least = result["attractor_min"].values[number]
        greatest = result["attractor_max"].values[number]
        extents = [
            f"{state} = {format_range(low, high, 4)}"
            for state, low, high in zip(states, least, greatest, strict=False)
        ]
        share = percent(result["fraction"].values[number])
        rows.append([str(number), outcome, share, ", ".join(extents)])
    for reason, share in zip(REASONS.values(), result["unlabelled"].values, strict=True):
        if share:
            rows.append(["", reason, percent(share), ""])
    return rows
