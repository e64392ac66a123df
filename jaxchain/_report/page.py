"""The page around a study's parts: the model, the methods, and the frame."""

import importlib.metadata
from pathlib import Path

from .._model.model import Model
from .._version import __version__
from .markup import Html, joined, table, tag
from .mathml import equation, inline, symbol
from .plan import Plan
from .traced import equations_of

NAME = "index.html"
GENERATOR = tag("meta", name="generator", content="jaxchain")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_EQUATIONS = 200

_METHODS = {
    "Equilibria": "Newton's method from thousands of starts on every face of the boundary, with Jacobians from "
    "automatic differentiation. A search cannot prove that there are no others.",
    "Persistence": "Invasion rates on the equilibria, cycles and chaos of the boundary, and a linear program for the "
    "weights of an average Lyapunov function.",
    "Outcomes": "Each run goes on until there is evidence for one regime, and is otherwise undecided. Chaos needs a "
    "leading exponent that is positive beyond its error. A chaotic transient that outlasts the run passes for chaos. "
    "Diagrams and the chart follow one start, so they show one of any attractors that coexist.",
    "Lyapunov exponents": "Tangent vectors that are made orthogonal after every step. Errors are 95% intervals.",
    "Branches": "Pseudo-arclength continuation of the equilibria. Where other modes do not decay, a bifurcation "
    "changes nothing that a simulation would show. Cycles are not continued.",
    "Basins": "Attractors are found by following a sample of the starts, and are tested with probes. Every other start "
    "runs until it stays beside one.",
}


def _frame(model: Model, *body: Html) -> str:
    head = [
        tag("meta", charset="utf-8"),
        GENERATOR,
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        tag("title", f"Study of {model.name}"),
        tag("style", Html(Path(__file__).with_name("style.css").read_text("utf-8"))),
    ]
    content = joined([tag("h1", f"Study of {model.name}"), *body], "\n")
    return "<!DOCTYPE html>\n" + tag("html", tag("head", *head), tag("body", content), lang="en") + "\n"


def unfinished(model: Model) -> str:
    return _frame(model, tag("p", "This study has not finished. If it is no longer running, run its command again."))


def whole(model: Model, plan: Plan, sections: dict[str, Html], failures: list[str]) -> str:
    sections = {"Model": _model(model, plan), **sections, "Methods and settings": _methods(plan)}
    anchors = {title: title.split()[0].lower() for title in sections}
    notes = [tag("p", f"{len(failures)} part(s) failed, and say so below.", class_="failure")] * bool(failures)
    if plan.effort.is_quick:
        notes.append(tag("p", "This is the quick form: its grids are coarse, and more runs are left undecided."))
    return _frame(
        model,
        tag("nav", joined((tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items()), " · ")),
        *notes,
        *(tag("section", tag("h2", title), content, id=anchors[title]) for title, content in sections.items()),
    )


def parameters(model: Model, pages: dict[str, Html]) -> Html:
    if not model.params:
        return tag("p", "This part does not apply: the model has no parameters.")
    blocks = [tag("article", tag("h3", f"Along {name}"), content) for name, content in pages.items()]
    if others := [name for name in model.params if name not in pages]:
        blocks.insert(0, tag("p", f"Not varied: {', '.join(others)}. The option --vary chooses the parameters."))
    return joined(blocks, "\n")


def _model(model: Model, plan: Plan) -> Html:
    equations, blocks = equations_of(model), []
    if equations is not None and len(equations.rates) + len(equations.definitions) <= _MOST_EQUATIONS:
        blocks += [equation(name, tree, is_rate=True) for name, tree in equations.rates.items()]
        blocks += [tag("p", "where")] * bool(equations.definitions)
        blocks += [equation(name, tree, is_rate=False) for name, tree in equations.definitions.items()]
    else:
        blocks.append(tag("p", "The equations are too long or too unusual to typeset. This is their source."))
    if model._language == "python" or len(blocks) == 1 < len(model.states):
        blocks.append(tag("pre", model._source))

    def kind(name: str) -> str:
        return "population" if name in model.positive else "angle" if name in model.angles else ""

    def span(name: str) -> tuple[str, str]:
        if name not in plan.spans:
            return "", ""
        return "{:g} to {:g}".format(*plan.spans[name]), "" if model.ranges.get(name) == plan.spans[name] else "*"

    states = [(inline(symbol(name)), f"{value:.12g}", kind(name)) for name, value in model.states.items()]
    values = [(inline(symbol(name)), f"{value:.12g}", "".join(span(name))) for name, value in model.params.items()]
    tables = [table(["state", "start", "kind"], states, [False, True])]
    tables += [table(["parameter", "value", "range studied"], values, [False, True])] * bool(values)
    blocks.append(tag("div", *tables, class_="beside"))
    if any(span(name)[1] for name in model.params):
        blocks.append(tag("p", "* Not from the model: from --vary, or else from a quarter of the value to twice it."))
    return joined(blocks, "\n")


def _methods(plan: Plan) -> Html:
    e, versions = plan.effort, (f"{name} {importlib.metadata.version(name)}" for name in ("jax", "diffrax", "llvmlite"))
    given = " ".join(f"{flag} {value}" for flag, value in plan.running.items())
    settings = {
        "Integration": "Adaptive steps in double precision, by Dopri8 or, in a time series, by Taylor series. The "
        "relative tolerance is 1e-9 for time series, 1e-8 for basins and persistence, and otherwise 1e-7."
        + (f" These options take precedence: {given}." if given else ""),
        "Sizes": f"{e.values} values of each parameter, a chart of {e.chart}×{e.chart}, and up to about "
        f"{e.max_cycles:,} cycles for each. Unless they were named, the chart's parameters are the two whose "
        "outcomes vary most.",
        "To repeat a figure": "Run the commands under it in this page's folder. Each dataset is a netCDF file, whose "
        "attributes record the model, the engine and all settings.",
        "Software": f"jaxchain {__version__}, with {', '.join(versions)}.",
    }
    return tag(
        "dl", *(part for term, text in (_METHODS | settings).items() for part in (tag("dt", term), tag("dd", text)))
    )
