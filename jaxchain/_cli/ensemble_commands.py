"""The commands that integrate an ensemble: simulate, scan, lyapunov and basins."""

from typing import Annotated

from .._errors import InputError
from . import options
from .options import Given, count_option, option
from .pictures import PICTURE_OPTIONS
from .sensitivity_commands import Derivatives, derivatives_keyword

_SAMPLES_FOR_A_PICTURE = 10_000  # enough for smooth curves through some hundred oscillations
_MOST_TRAJECTORIES = 20  # of more members, the default picture shows the final states

_MOST_SAMPLES_OF_PATHS = 2_000_000  # of all paths together, for a picture that shows few of them
_LEAST_SAMPLES_OF_A_PATH = 200

_LATER_OPTIONS = (
    options.MODEL_OPTIONS,
    PICTURE_OPTIONS,
    options.SOLVER_OPTIONS,
    options.LARGE_RUN_OPTIONS,
)
_ensemble_command = options.with_options(options.AXIS_OPTIONS, *_LATER_OPTIONS)
_command_with_noise = options.with_options(
    options.AXIS_OPTIONS, options.NOISE_OPTIONS, *_LATER_OPTIONS
)

Transient = Annotated[
    float | None, option(help="Time to discard. By default, until the regime is clear.")
]
Exponents = Annotated[
    int | None, option(help="Measure only this many leading exponents, which is quicker.")
]
MaxCycles = Annotated[
    int | None, option(help="Leave a member undecided after about this many cycles, not 3000.")
]


@_command_with_noise
def simulate(
    given: Given,
    t_end: options.EndTime = None,
    samples: Annotated[
        int | None, count_option("Keep the solution at this many evenly spaced times.")
    ] = None,
    nearby: Annotated[
        float | None, option(help="Also start this much higher and lower, to show sensitivity.")
    ] = None,
    keep_events: Annotated[
        int | None, count_option("Keep the times and states of this many of the first events.")
    ] = None,
    derivatives: Derivatives = None,
) -> None:
    """Integrate a model up to a time: final states, time series and phase portraits."""
    from .._output.view import Outline
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    t_end = command.end_time(t_end)
    n_paths = max(given["paths"] or 1, 1)

    if given["kind"] is None:
        draws_trajectories = command.size <= _MOST_TRAJECTORIES or bool(nearby) or n_paths > 1
    else:
        draws_trajectories = given["kind"] != "final"
    if samples is None and given["plot"] and draws_trajectories:
        samples = _SAMPLES_FOR_A_PICTURE
        if n_paths > 1:
            affordable = _MOST_SAMPLES_OF_PATHS // (n_paths * command.size)
            samples = max(min(samples, affordable), _LEAST_SAMPLES_OF_A_PATH)

    variables = []
    if samples:
        variables = ["trajectory", "separation"] if nearby else ["trajectory"]
        if command.model.discrete and len(command.model.states) == 1:
            variables.append("graph_next")
    outline = Outline(command.axes, variables=variables, is_overlaid=bool(nearby) or n_paths > 1)
    keywords = {"t_end": t_end, "samples": samples, "nearby": nearby}
    keywords |= derivatives_keyword(command.model, derivatives)
    command.run("simulate", keywords | {"keep_events": keep_events or 0}, outline)


@_ensemble_command
def scan(
    given: Given,
    transient: Transient = None,
    record: Annotated[
        float | None, option(help="Time to keep the peaks of. By default it adapts.")
    ] = None,
    starts: Annotated[int | None, count_option("Try this many starts for each value.")] = None,
    start: Annotated[
        list[str] | None, option(metavar="X=A,Y=B", help="One start of several; repeat.")
    ] = None,
    seed: Annotated[int, option(help="Fixes the starts that --starts chooses.")] = 0,
    sweep: Annotated[
        bool, option("--sweep", help="Go up and down the first --vary, from the previous state.")
    ] = False,
    section: Annotated[
        str | None, option(metavar="EQUATION", help="Keep the crossings of, say, 'x = 0.5'.")
    ] = None,
    direction: Annotated[str, option(help="The crossings that count: up, down or both.")] = "up",
    strobe: Annotated[
        str | None, option(metavar="TIME", help="Sample at this interval, or at 'period'.")
    ] = None,
    max_peaks: Annotated[
        int | None, count_option("The most peaks or points to keep of each state.")
    ] = None,
    lyapunov: Annotated[
        bool, option("--lyapunov", help="Also measure the Lyapunov exponents, and draw them.")
    ] = False,
    exponents: Exponents = None,
    max_cycles: MaxCycles = None,
) -> None:
    """Find where a model settles, for a bifurcation diagram: peaks, regime, period and extinct
    species.
    """
    from .._output.view import Outline
    from . import values
    from .analysis_run import AnalysisRun

    if start and starts is not None:
        raise InputError("give either --starts or --start, not both")
    command = AnalysisRun(given)

    variables = []
    if section or strobe or any(event.reset for event in command.model._events):
        variables.append("points")
    if lyapunov or exponents:
        variables.append("exponents")
    has_several_starts = len(start or ()) > 1 or (starts or 0) > 1
    outline = Outline(command.axes, variables=variables, is_overlaid=sweep or has_several_starts)

    # With nothing varied, True is passed on, and `scan` says what a sweep needs.
    first_varied = next(iter(command.vary), True)
    keywords = {
        "transient": transient,
        "record": record,
        "starts": values.starts(start) if start else starts,
        "seed": seed,
        "sweep": first_varied if sweep else False,
        "section": section,
        "direction": direction,
        "strobe": values.strobe(strobe),
        "max_peaks": max_peaks,
        "max_cycles": max_cycles,
        "lyapunov": lyapunov if exponents is None else exponents,
    }
    command.run("scan", keywords, outline)


@_command_with_noise
def lyapunov(
    given: Given,
    transient: Transient = None,
    record: Annotated[
        float | None, option(help="Time to average over; longer gives smaller errors.")
    ] = None,
    exponents: Exponents = None,
    max_cycles: MaxCycles = None,
) -> None:
    """Measure Lyapunov exponents with their errors; over two axes, chart the regimes."""
    from .._output.view import Outline
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    keywords = {
        "transient": transient,
        "record": record,
        "exponents": exponents,
        "max_cycles": max_cycles,
    }
    command.run("lyapunov", keywords, Outline(command.axes, variables=["exponents"]))


@_ensemble_command
def basins(
    given: Given,
    box: Annotated[
        list[str] | None,
        option(metavar="STATE=LOW:HIGH", help="Sample starts from this range; repeat for more."),
    ] = None,
    samples: Annotated[
        int | None, count_option("Starts to take from the box: 4096, or 1024 along a parameter.")
    ] = None,
    seed: Annotated[int, option(help="Fixes the sample.")] = 0,
    resilience: Annotated[
        bool,
        option(
            "--resilience/--no-resilience",
            help="Search for the smallest push that leaves each basin.",
        ),
    ] = True,
) -> None:
    """Find the attractors, and which one each start reaches: --vary states for a map, or sample a
    --box.
    """
    from .._output.view import Outline
    from .analysis_run import AnalysisRun

    command = AnalysisRun(given)
    model = command.model
    if model.states.keys() & command.vary:
        start_axes = [name for name in command.axes if name in model.states]
    else:
        start_axes = ["member"]  # the rows of a table, or a sample of the box
    outline = Outline([name for name in command.axes if name in model.params], start_axes)
    keywords = {"box": command.box(box), "samples": samples, "seed": seed, "resilience": resilience}
    command.run("basins", keywords, outline)
