"""The command that races a model against other solvers."""

import json
import sys
from collections.abc import Callable
from typing import Annotated, Any

from .._output.spelling import finite_or_none
from . import options
from .options import Given, option

_ERROR = 1e-7
_ROUNDS = 3
_CONTENDERS_HELP = (
    "Some of fused, diffrax, heyoka, numba, numbalsoda, blocks, plain, dop853 and lsoda."
)


@options.with_options(
    options.AXIS_OPTIONS,
    options.MODEL_CHANGES,
    options.JSON_OPTION,
    options.solver_options("solver", "devices", "threads", "progress"),
)
def bench(
    given: Given,
    t_end: Annotated[
        float | None, option(help="The end time; by default that of some hundred steps.")
    ] = None,
    error: Annotated[
        float, option(help="The median error that all must reach; 1e-7 by default.")
    ] = _ERROR,
    only: Annotated[list[str] | None, option(metavar="NAMES", help=_CONTENDERS_HELP)] = None,
    rounds: Annotated[
        int, option(help=f"How often the contenders take turns; {_ROUNDS} by default.")
    ] = _ROUNDS,
    plot: Annotated[
        list[str] | None, option(metavar="FILE", help="A .png, .pdf or .svg; by default bench.png.")
    ] = None,
) -> None:
    """Time a model's final states on both engines and on every installed peer, at equal error."""
    from .._bench import findings, study
    from .._output.pictures.saving import save_picture
    from .._output.tables.typeset import as_lines
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given | {"plot": plot or ["bench.png"]})
    announce = _announcer(given["progress"])
    timings = study.bench(
        command.model, command.vary, command.members, t_end, error, only, rounds, given, announce
    )
    timings["files"] = [str(path) for path in command.pictures]

    # The numbers are printed before the picture is drawn, so that a failure there loses nothing.
    if given["json_"]:
        print(json.dumps(_without_infinities(timings), allow_nan=False))
    else:
        print(
            f"bench of {timings['model']}: {timings['members']:,} values of "
            f"{', '.join(timings['varied'])} to t = {timings['t_end']:g}, "
            f"on {timings['threads']} thread(s) and {timings['device']}"
        )
        print("\n".join(f"  {line}" for line in as_lines(findings.table(timings))))
    save_picture(findings.figure(timings), command.pictures)
    if not given["json_"]:
        print("\n".join(f"wrote {path}" for path in command.pictures))


def _announcer(progress: bool | None) -> Callable[[str], None]:
    """Return a function that says which stage has begun, if progress is to be shown."""
    is_shown = sys.stderr.isatty() if progress is None else progress

    def announce(stage: str) -> None:
        if is_shown:
            print(f"{stage} ...", file=sys.stderr)

    return announce


def _without_infinities(value: Any) -> Any:
    """Replace each number that JSON cannot hold by None, at any depth."""
    if isinstance(value, dict):
        return {key: _without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinities(item) for item in value]
    return finite_or_none(value) if isinstance(value, float) else value
