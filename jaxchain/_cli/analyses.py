"""The commands that compute. Each imports its machinery only when it runs, so that help is quick."""

from typing import Annotated

from .._errors import InputError
from . import options as o
from .options import option


def simulate(
    model: o.Model,
    t_end: Annotated[float, option(help="The end time.")],
    samples: Annotated[int | None, option(help="Keep the solution at this many evenly spaced times.")] = None,
    nearby: Annotated[float | None, option(help="Also start this much higher and lower, to show sensitivity.")] = None,
    vary: o.Vary = None,
    set_: o.Set = None,
    output: o.Output = None,
    plot: o.Plot = None,
    kind: o.Kind = None,
    state: o.States = None,
    solver: o.Solver = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    max_steps: o.MaxSteps = None,
    max_dt: o.MaxDt = None,
    engine: o.Engine = "auto",
    dtype: o.Dtype = "float64",
    devices: o.Devices = None,
    threads: o.Threads = None,
    progress: o.Progress = None,
    json_: o.Json = False,
) -> None:
    """Integrate a model up to a time: final states, time series and phase portraits."""
    given = dict(locals())
    from .job import Job

    job = Job(given)
    if samples is None and plot and (kind not in (None, "final") or (kind is None and (job.size <= 20 or nearby))):
        samples = 10_000
    variables = ["trajectory", *(["separation"] if nearby else [])] if samples else []
    job.run("simulate", variables, overlaid=bool(nearby), t_end=t_end, samples=samples, nearby=nearby)


def scan(
    model: o.Model,
    vary: o.Vary = None,
    set_: o.Set = None,
    output: o.Output = None,
    plot: o.Plot = None,
    kind: o.Kind = None,
    state: o.States = None,
    transient: o.Transient = None,
    record: Annotated[float | None, option(help="Time to keep the peaks of. By default it adapts.")] = None,
    starts: Annotated[int | None, option(help="Try this many starts for each value.")] = None,
    start: Annotated[list[str] | None, option(metavar="X=A,Y=B", help="One start of several; repeat.")] = None,
    seed: Annotated[int, option(help="Fixes the starts that --starts chooses.")] = 0,
    sweep: Annotated[bool, option("--sweep", help="Go up and down the first --vary, from the previous state.")] = False,
    section: Annotated[str | None, option(metavar="EQUATION", help="Keep the crossings of, say, 'x = 0.5'.")] = None,
    direction: Annotated[str, option(help="The crossings that count: up, down or both.")] = "up",
    strobe: Annotated[str | None, option(metavar="TIME", help="Sample at this interval, or at 'period'.")] = None,
    max_peaks: Annotated[int | None, option(help="The most peaks or points to keep of each state.")] = None,
    lyapunov: Annotated[bool, option("--lyapunov", help="Also measure the Lyapunov exponents, and draw them.")] = False,
    exponents: o.Exponents = None,
    solver: o.Solver = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    max_steps: o.MaxSteps = None,
    max_dt: o.MaxDt = None,
    engine: o.Engine = "auto",
    dtype: o.Dtype = "float64",
    devices: o.Devices = None,
    threads: o.Threads = None,
    progress: o.Progress = None,
    json_: o.Json = False,
) -> None:
    """Find where a model settles, for a bifurcation diagram: peaks, regime, period and extinct species."""
    given = dict(locals())
    from . import values
    from .job import Job

    if start and starts is not None:
        raise InputError("give either --starts or --start, not both")
    Job(given).run(
        "scan",
        ["points"] * bool(section or strobe) + ["exponents"] * bool(lyapunov or exponents),
        overlaid=sweep or len(start or ()) > 1 or (starts or 0) > 1,
        transient=transient,
        record=record,
        starts=[values.numbers("--start", [text]) for text in start] if start else starts,
        seed=seed,
        sweep=sweep and next(iter(values.assignments("--vary", vary or ())), True),
        section=section,
        direction=direction,
        strobe=strobe and (strobe == "period" or values.value_of("--strobe", strobe)),
        max_peaks=max_peaks,
        lyapunov=lyapunov if exponents is None else exponents,
    )


def lyapunov(
    model: o.Model,
    vary: o.Vary = None,
    set_: o.Set = None,
    output: o.Output = None,
    plot: o.Plot = None,
    kind: o.Kind = None,
    state: o.States = None,
    transient: o.Transient = None,
    record: Annotated[float | None, option(help="Time to average over; longer gives smaller errors.")] = None,
    exponents: o.Exponents = None,
    solver: o.Solver = None,
    rtol: o.Rtol = None,
    atol: o.Atol = None,
    max_steps: o.MaxSteps = None,
    max_dt: o.MaxDt = None,
    engine: o.Engine = "auto",
    dtype: o.Dtype = "float64",
    devices: o.Devices = None,
    threads: o.Threads = None,
    progress: o.Progress = None,
    json_: o.Json = False,
) -> None:
    """Measure Lyapunov exponents with their errors; over two axes, chart the regimes."""
    given = dict(locals())
    from .job import Job

    Job(given).run("lyapunov", ["exponents"], transient=transient, record=record, exponents=exponents)
