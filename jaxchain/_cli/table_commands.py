"""The commands that print a table: equilibria, bifurcations, persistence, checks of functions."""

from typing import Annotated, Any

import typer

from .._errors import InputError
from . import options
from .options import Given, argument, count_option, option, with_options
from .pictures import PICTURE_OPTIONS
from .sensitivity_commands import Derivatives, derivatives_keyword

_VALUES_IN_A_BACKGROUND = {1: 1000, 2: 96}  # along each axis of the scan that --scan draws beneath
_SAMPLES = 262_144

_ENGINE_OPTIONS = options.solver_options("engine", "threads", "progress")
_FLOAT64_OPTIONS = options.solver_options(*(n for n in options.SOLVER_OPTIONS if n != "dtype"))

Box = Annotated[
    list[str] | None,
    option(metavar="STATE=LOW:HIGH", help="Keep to this range of a state; repeat for more."),
]
Along = Annotated[str | None, argument("The parameter.", "NAME=LOW:HIGH")]
AlongAsOption = Annotated[
    str | None, option(metavar="NAME=LOW:HIGH", help="The same, as other commands take it.")
]
OverNewScan = Annotated[
    bool, option("--scan", help="Draw the branches over a bifurcation diagram.")
]
OverSavedScan = Annotated[
    str | None, option(metavar="FILE", help="The same, over a scan that was saved.")
]
Where = Annotated[
    str | None, option(metavar="CONDITION", help="Check only where this holds, as in 'x + y < 1'.")
]
Samples = Annotated[int, count_option(f"Points to check; {_SAMPLES} by default.")]
Seed = Annotated[int, option(help="Fixes the points.")]


@with_options(options.AXIS_OPTIONS, options.MODEL_OPTIONS, PICTURE_OPTIONS, _ENGINE_OPTIONS)
def equilibria(given: Given, box: Box = None, derivatives: Derivatives = None) -> None:
    """Find all equilibria, with their eigenvalues and type; with --vary, map their stability."""
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    command.run(
        "equilibria", {"box": command.box(box)} | derivatives_keyword(command.model, derivatives)
    )


@with_options(options.MODEL_OPTIONS, PICTURE_OPTIONS, _ENGINE_OPTIONS)
def branches(
    given: Given,
    along: Along = None,
    vary: AlongAsOption = None,
    box: Box = None,
    scan: OverNewScan = False,
    over: OverSavedScan = None,
    derivatives: Derivatives = None,
) -> None:
    """Follow the equilibria along a parameter, and locate folds and transcritical, pitchfork and
    Hopf points.
    """
    _follow(
        "branches", given | {"over": over}, [along, vary], box, scan=scan, derivatives=derivatives
    )


@with_options(options.MODEL_OPTIONS, PICTURE_OPTIONS, _ENGINE_OPTIONS)
def cycles(
    given: Given,
    along: Along = None,
    vary: AlongAsOption = None,
    depth: Annotated[int, option(help="How many times in a row to switch to a new branch.")] = 3,
    unstable: Annotated[bool, option(help="Follow unstable cycles too.")] = True,
    max_period: Annotated[
        float | None, option(help="Begin no branch with a longer period.")
    ] = None,
    box: Box = None,
    scan: OverNewScan = False,
    over: OverSavedScan = None,
) -> None:
    """Follow the stable and unstable cycles along a parameter, and locate their folds, period
    doublings, torus bifurcations and homoclinic ends.
    """
    own = {"depth": depth, "unstable": unstable, "max_period": max_period}
    _follow("cycles", given | {"over": over}, [along, vary], box, scan=scan, **own)


@with_options(options.MODEL_OPTIONS, PICTURE_OPTIONS, _ENGINE_OPTIONS)
def curves(
    given: Given,
    spans: Annotated[list[str] | None, argument("The two parameters.", "NAME=LOW:HIGH")] = None,
    vary: Annotated[
        list[str] | None,
        option(metavar="NAME=LOW:HIGH", help="The same, as other commands take them."),
    ] = None,
    cycles: Annotated[bool, option(help="Follow folds and doublings of cycles too.")] = True,
    depth: Annotated[int, option(help="Doublings of a cascade to follow after the first.")] = 1,
    slices: Annotated[int, option(help="Slices in each direction on which curves are sought.")] = 3,
    box: Box = None,
    scan: Annotated[bool, option("--scan", help="Draw the curves over a regime chart.")] = False,
    over: OverSavedScan = None,
) -> None:
    """Follow the curves of bifurcations in a plane of two parameters, and locate cusp,
    Bogdanov–Takens, Bautin, zero-Hopf and double Hopf points.
    """
    own = {"cycles": cycles, "depth": depth, "slices": slices}
    _follow(
        "curves", given | {"over": over}, [*(spans or ()), *(vary or ())], box, scan=scan, **own
    )


def _follow(
    analysis: str,
    given: Given,
    ranges_given: list[str | None],
    box: list[str] | None,
    *,
    scan: bool,
    **own: Any,
) -> None:
    """Run an analysis that follows bifurcations over the parameters in `ranges_given`."""
    import numpy as np

    from .. import _registry
    from .._output.files import load
    from .._output.view import Outline
    from . import values
    from .analysis_run import AnalysisRun

    named = [text for text in ranges_given if text is not None]
    is_plane = analysis == "curves"
    if is_plane and len(named) != 2:
        raise InputError("name two parameters, as in: jaxchain curves MODEL a=0:1 b=5:60")
    if not is_plane and len(named) != 1:
        raise InputError(f"name one parameter, as in: jaxchain {analysis} MODEL b=5:60")
    over = given["over"]
    if (scan or over) and not given["plot"]:
        raise InputError("--scan and --over are for a picture: add --plot FILE")
    command = AnalysisRun(given)
    model = command.model
    ranges = values.box(model, list(map(values.without_count, named)), "the range of")
    for parameter, span in ranges.items():
        model._checked_range(parameter, span)  # refuses an empty range before the scan is run

    background = None
    if over:
        background = load(over)
    elif scan and ranges.keys() <= model.params.keys():
        count = _VALUES_IN_A_BACKGROUND[len(ranges)]
        grid = {parameter: np.linspace(*span, count) for parameter, span in ranges.items()}
        engine_keywords = {name: given[name] for name in _ENGINE_OPTIONS}
        background = _registry.public_object("scan")(model, vary=grid, **engine_keywords)
    where = {"spans": ranges} if is_plane else {"parameter": parameter, "span": span}
    keywords = {**where, "box": command.box(box), **own}
    if "derivatives" in own:
        keywords |= derivatives_keyword(model, own["derivatives"])
    command.run(analysis, keywords, Outline(has_background=background is not None), background)


@with_options(options.MODEL_OPTIONS, PICTURE_OPTIONS, _ENGINE_OPTIONS)
def phase_plane(
    given: Given,
    box: Box = None,
    start: Annotated[
        list[str] | None, option(metavar="X=A,Y=B", help="The start of a trajectory; repeat.")
    ] = None,
    t_end: Annotated[
        float | None, option(help="How long the trajectories last; by default until they settle.")
    ] = None,
) -> None:
    """Draw two states' nullclines, direction field, equilibria, manifolds and trajectories; --state
    chooses them.
    """
    from . import values
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {
        "states": given["state"] or None,
        "starts": values.starts(start) if start else None,
        "box": command.box(box),
        "t_end": t_end,
    }
    command.run("phase_plane", keywords)


@with_options(options.AXIS_OPTIONS, options.MODEL_OPTIONS, PICTURE_OPTIONS, _FLOAT64_OPTIONS)
def persistence(given: Given) -> None:
    """Decide whether all species persist, from their invasion rates on the boundary's equilibria
    and cycles.
    """
    from .analysis_run import AnalysisRun

    AnalysisRun(given).run("persistence", {})


@with_options(options.MODEL_OPTIONS)
def check_lyapunov(
    given: Given,
    function: Annotated[str, argument("Such as 'x - x_star*log(x)'.")],
    box: Box = None,
    where: Where = None,
    at: Annotated[
        str | None,
        option(metavar="X=A,Y=B", help="Near the equilibrium; by default the stable one."),
    ] = None,
    samples: Samples = _SAMPLES,
    seed: Seed = 0,
) -> None:
    """Look for points at which a candidate Lyapunov function fails. A pass is evidence, not
    proof.
    """
    from . import values
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {
        "function": function,
        "at": values.numbers("--at", [at]) if at else None,
        "box": command.box(box),
        "where": where,
        "samples": samples,
        "seed": seed,
    }
    command.run("check_lyapunov", keywords)


@with_options(options.MODEL_OPTIONS)
def check_dulac(
    given: Given,
    function: Annotated[str, typer.Argument(help="Such as '1/(x*y)'.")] = "1",
    box: Box = None,
    where: Where = None,
    samples: Samples = _SAMPLES,
    seed: Seed = 0,
) -> None:
    """Look for points at which a candidate Dulac function fails, in a plane. A pass is evidence,
    not proof.
    """
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {
        "function": function,
        "box": command.box(box),
        "where": where,
        "samples": samples,
        "seed": seed,
    }
    command.run("check_dulac", keywords)
