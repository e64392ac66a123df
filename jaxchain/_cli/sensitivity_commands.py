"""The command `sensitivity`, and the option `--derivatives` of other commands."""

from typing import TYPE_CHECKING, Annotated, Any

from . import options
from .options import Given, count_option, option, with_options
from .pictures import PICTURE_OPTIONS

if TYPE_CHECKING:
    from .._model.model import Model

Derivatives = Annotated[
    str | None,
    option(metavar="NAME,...", help="Also give the derivatives by these values, or by all."),
]


def derivatives_keyword(model: "Model", text: str | None) -> dict[str, Any]:
    """Read the value of `--derivatives`. A model's own name `all` takes precedence."""
    if text == "all" and text not in model.params | model.states:
        return {"derivatives": True}
    return {"derivatives": None if text is None else [name.strip() for name in text.split(",")]}


@with_options(
    options.MODEL_OPTIONS, PICTURE_OPTIONS, options.SOLVER_OPTIONS, options.LARGE_RUN_OPTIONS
)
def sensitivity(
    given: Given,
    box: Annotated[
        list[str] | None,
        option(
            metavar="NAME=LOW:HIGH",
            help="A range to sample; repeat for more. By default the model's own.",
        ),
    ] = None,
    t_end: options.EndTime = None,
    outcome: Annotated[
        str,
        option(help="final, or of the long run: mean, amplitude, extinction, period or exponent."),
    ] = "final",
    samples: Annotated[int, count_option("The number of samples; by default 1024.")] = 1024,
    log: Annotated[
        list[str] | None,
        option(metavar="NAME", help="Sample its logarithm; repeat for more, or give all."),
    ] = None,
    seed: Annotated[int, option(help="Fixes the samples.")] = 0,
    max_cycles: Annotated[int | None, option(help="As for scan.")] = None,
) -> None:
    """Find which parameters an outcome depends on most: Sobol' indices and rank correlations."""
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    is_all = log == ["all"] and "all" not in command.model.params | command.model.states
    keywords: dict[str, Any] = {
        "box": command.box(box),
        "outcome": outcome,
        "samples": samples,
        "seed": seed,
    }
    keywords |= {"log": is_all or log or False, "max_cycles": max_cycles}
    keywords["t_end"] = command.end_time(t_end) if outcome == "final" else t_end
    command.run("sensitivity", keywords)
