"""The page around a study's parts: the findings, the methods, and the frame."""

import importlib.metadata
from pathlib import Path

from .._model.model import Model
from .._version import __version__
from . import coexistence
from .commands import option_words
from .glossary import Glossary
from .markup import Html, joined, tag, warning
from .model_sheet import model_blocks
from .plan import Plan

NAME = "index.html"
GENERATOR = tag("meta", name="generator", content="jaxchain")
"""Marks a page as ours, so that a later study may replace it."""

# The browser is to run no script and fetch nothing, whatever a model's texts may contain.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_LIBRARIES = ("jax", "diffrax", "llvmlite")

_METHODS = {
    "Equilibria": (
        "Newton's method from thousands of starts on every face of the boundary, with Jacobians "
        "from automatic differentiation. A search cannot prove that there are no others."
    ),
    "Persistence": (
        "Invasion rates on the sets of the boundary, and a linear program for the weights of an "
        "average Lyapunov function."
    ),
    "Outcomes": (
        "Each run goes on until there is evidence for one outcome, and is otherwise undecided. "
        "It is chaotic if its leading exponent is positive beyond its error, so a long chaotic "
        "transient can pass for an attractor. Diagrams and the chart follow one start, so they "
        "show one of any attractors that coexist."
    ),
    "Lyapunov exponents": (
        "Tangent vectors that are made orthogonal after every step. Errors are 95% intervals."
    ),
    "Branches": (
        "Pseudo-arclength continuation of the equilibria. Where other modes do not decay, a "
        "bifurcation changes nothing that a simulation would show."
    ),
    "Periodic orbits": (
        "Where they are followed, by collocation on an adaptive mesh. Any other period doubling is "
        "placed between two of the values that were run."
    ),
    "Coexistence": (
        f"Along each parameter, {coexistence.CRITERIA.starts} starts are run at each of fewer "
        "values, and the ends are compared with each other and with the stable branches. An "
        "attractor with a small basin can be missed."
    ),
    "Basins": (
        "Attractors are found by following a sample of the starts, and are tested with probes. "
        "Every other start runs until it stays beside one."
    ),
    "Sensitivity": (
        "Sobol' indices from Saltelli's design, with bootstrap intervals. Whether a parameter "
        "raises a mean is the sign of its partial rank correlation."
    ),
}


_WITH_DELAYS = {
    "Lyapunov exponents": (
        "Tangent vectors that are made orthogonal as functions of time, after each delay. Errors "
        "are 95% intervals."
    ),
    "Basins": (
        "Each start is a history, and runs until its outcome is known. The ends are told apart by "
        "their extremes, and are tested with nearby starts."
    ),
    "Characteristic roots": (
        "Collocation at Chebyshev points, and then Newton's method on the characteristic equation."
    ),
}
_WITH_NOISE = {
    "Noise": (
        "A Runge–Kutta method of weak order two, whose step is checked against half of it. "
        "Intervals are of 95%, and come from the scatter of independent paths."
    ),
}


def whole_page(
    model: Model,
    plan: Plan,
    finding_blocks: list[Html],
    parts: dict[str, list[Html]],
    failures: list[str],
) -> str:
    """Return the whole page. `parts` holds the blocks of each section, by its title."""
    sections = {
        "Findings": finding_blocks,
        "Model": [*map(warning, plan.file_warnings), *model_blocks(model, plan.spans)],
        **parts,
        "Methods and settings": [_methods(plan)],
    }
    glossary = Glossary()
    shown = []
    links = []
    for title, blocks in sections.items():
        anchor = title.split()[0].lower()
        explained = glossary.explained([tag("h2", title), *blocks])
        shown.append(tag("section", joined(explained, "\n"), id=anchor))
        links.append(tag("a", title, href=f"#{anchor}"))
    # The findings come before the table of contents, so that they are on the first screen.
    contents = tag("nav", joined(links, " · "))
    return _frame(model, *_opening_notes(model, plan, failures), shown[0], contents, *shown[1:])


def findings(model: Model, at_own_values: list[str], along: dict[str, list[str]]) -> list[Html]:
    """Return what was found at the model's own values, and then along each parameter."""
    blocks = []
    if at_own_values:
        blocks.append(tag("p", " ".join(at_own_values)))
    if along:
        method = "Each parameter was then varied alone, and the model was run from its own start."
        blocks.append(tag("p", method))
    for name, sentences in along.items():
        if sentences:
            items = [tag("li", sentence) for sentence in sentences]
            blocks += [tag("h3", title_of(model, name)), tag("ul", joined(items, "\n"))]
    return blocks


def parameters(model: Model, blocks_along: dict[str, list[Html]]) -> list[Html]:
    """Return the section on the parameters, from the blocks of each one that was studied."""
    if not model.params:
        return [tag("p", "This part does not apply: the model has no parameters.")]
    blocks = []
    if left_out := ", ".join(name for name in model.params if name not in blocks_along):
        note = f"Not varied: {left_out}. The option --vary chooses the parameters."
        blocks.append(tag("p", note))
    for name, of_parameter in blocks_along.items():
        blocks += [tag("h3", f"Along {title_of(model, name)}"), *of_parameter]
    return blocks


def _frame(model: Model, *body: Html) -> str:
    """Wrap the body in a document that needs no other file."""
    title = f"Study of {model.name}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        GENERATOR,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", title),
        tag("style", Html(Path(__file__).with_name("style.css").read_text("utf-8"))),
    )
    content = joined([tag("h1", title), *body], "\n")
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', content), lang='en')}\n"


def _opening_notes(model: Model, plan: Plan, failures: list[str]) -> list[Html]:
    """Return what a reader must know before the findings."""
    notes = []
    if model.description:
        notes.append(tag("p", model.description, class_="description"))
    if failures:
        text = f"{len(failures)} part(s) failed, and say so below."
        notes.append(tag("p", text, class_="failure"))
    if plan.effort.is_quick:
        text = "This is the quick form: its grids are coarse, and more runs end with no answer."
        notes.append(tag("p", text))
    return notes


def title_of(model: Model, name: str) -> str:
    """Return a name, with any label and unit in brackets."""
    about = ", ".join(filter(None, (model.labels.get(name), model.units.get(name))))
    return f"{name} ({about})" if about else name


def _methods(plan: Plan) -> Html:
    """Return the list of the methods, and of the settings with which this study used them."""
    effort = plan.effort
    integration = (
        "Adaptive steps in double precision, by Dopri8 or, in a time series, by Taylor series. "
        "The relative tolerance is 1e-9 for time series, 1e-8 for basins and persistence, and "
        "otherwise 1e-7."
    )
    if plan.has_delays:
        integration = (
            "Adaptive steps in double precision, by Dopri5, whose polynomials give the delayed "
            "states. The relative tolerance is 1e-8 for time series and basins, and otherwise 1e-7."
        )
    if plan.keywords:
        integration += f" These options take precedence: {' '.join(option_words(plan.keywords))}."
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)
    settings = {
        "Integration": integration,
        "Sizes": (
            f"{effort.values} values of each parameter, a chart of {effort.chart}×{effort.chart}, "
            f"and up to about {effort.max_cycles:,} oscillations for each. Coexistence is sought "
            f"at {effort.coexistence} values. Unless they were named, the chart's parameters are "
            "the two whose outcomes vary most."
        ),
        "To repeat a figure": (
            "Run the commands under it in this page's folder. Each dataset is a netCDF file, "
            "whose attributes record the model, the engine and all settings."
        ),
        "Software": f"jaxchain {__version__}, with {versions}.",
    }
    methods = dict(_METHODS)
    if plan.has_delays:
        methods |= _WITH_DELAYS
        del methods["Persistence"], methods["Periodic orbits"]
    methods |= _WITH_NOISE if plan.has_noise else {}
    entries = []
    for term, text in (methods | settings).items():
        entries += [tag("dt", term), tag("dd", text)]
    return tag("dl", *entries)
