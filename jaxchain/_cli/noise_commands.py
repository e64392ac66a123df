"""The commands for models with noise: path-statistics, extinction, density and noisy-basins."""

from typing import Annotated, Any

from . import options
from .options import Given, count_option, option
from .pictures import PICTURE_OPTIONS

_noise_command = options.with_options(
    options.AXIS_OPTIONS,
    options.NOISE_OPTIONS,
    options.MODEL_OPTIONS,
    PICTURE_OPTIONS,
    options.SOLVER_OPTIONS,
    options.LARGE_RUN_OPTIONS,
)


def _run(given: Given, analysis: str, t_end: float | None, **keywords: Any) -> None:
    """Run an analysis up to an end time. A keyword that is None keeps its default."""
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {name: value for name, value in keywords.items() if value is not None}
    command.run(analysis, {"t_end": command.end_time(t_end), **keywords})


@_noise_command
def path_statistics(
    given: Given,
    t_end: options.EndTime = None,
    samples: Annotated[int | None, count_option("Evenly spaced times; by default 101.")] = None,
    quantile: Annotated[
        list[float] | None, option(metavar="SHARE", help="A quantile's level; repeat for more.")
    ] = None,
) -> None:
    """Follow the mean, the variance and the quantiles of a model with noise through time."""
    _run(given, "path_statistics", t_end, samples=samples, quantiles=quantile or None)


@_noise_command
def extinction(
    given: Given,
    t_end: options.EndTime = None,
    threshold: Annotated[
        list[str] | None,
        option(
            metavar="[STATE=]SIZE",
            help="The size at which a population is extinct; by default a millionth of its start.",
        ),
    ] = None,
) -> None:
    """Estimate how likely each population is to die out under noise, and how soon."""
    from . import values

    level: float | dict[str, float] | None = None
    if threshold and len(threshold) == 1 and "=" not in threshold[0]:
        level = values.value_of("--threshold", threshold[0])
    elif threshold:
        level = values.numbers("--threshold", threshold)
    _run(given, "extinction", t_end, threshold=level)


@_noise_command
def density(
    given: Given,
    transient: Annotated[
        float | None, option(help="Time to discard. By default, as long as the record.")
    ] = None,
    record: Annotated[
        float | None, option(help="Time to sample. By default a pilot run chooses it.")
    ] = None,
    bins: Annotated[int, count_option("The bins of each state; by default 100.")] = 100,
    box: Annotated[
        list[str] | None,
        option(metavar="STATE=LOW:HIGH", help="The range of a state's bins; repeat for more."),
    ] = None,
) -> None:
    """Estimate the stationary density of each state: the bifurcation diagram with noise."""
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {"transient": transient, "record": record, "bins": bins, "box": command.box(box)}
    command.run("density", keywords)


@_noise_command
def noisy_basins(given: Given, t_end: options.EndTime = None) -> None:
    """Estimate how likely noise is to take a model to each attractor of its noise-free form."""
    _run(given, "noisy_basins", t_end)
