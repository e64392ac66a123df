"""The options that several commands share."""

from typing import Annotated, Any

import typer


def option(*flags: str, metavar: str | None = None, help: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


Model = Annotated[str, typer.Argument(help="A built-in name, a .toml file, or file.py:name.", show_default=False)]
Vary = Annotated[
    list[str] | None,
    option(
        "--vary",
        metavar="NAME=LOW:HIGH:COUNT",
        help="Values of a parameter or an initial value; repeat for a grid. "
        "Also NAME=LOW:HIGH:COUNT:log, NAME=A,B,C, or NAME alone for the model's own range.",
    ),
]
Set = Annotated[list[str] | None, option("--set", metavar="NAME=VALUE", help="Change a parameter or an initial value.")]
Output = Annotated[list[str] | None, option("--output", "-o", metavar="FILE", help="Save the result as .nc or .csv.")]
Plot = Annotated[list[str] | None, option("--plot", metavar="FILE", help="Draw the result as .png, .pdf or .svg.")]
Kind = Annotated[
    str | None,
    option(
        "--kind",
        help="The picture. Of simulate: series, phase, final, sensitivity. Of scan: maxima, minima, extrema, points. "
        "Over two axes: regimes, peaks. With Lyapunov exponents: exponents.",
    ),
]
States = Annotated[list[str] | None, option("--state", metavar="NAME", help="A state to draw; repeat for more.")]
Transient = Annotated[float | None, option(help="Time to discard. By default, until the regime is clear.")]
Exponents = Annotated[int | None, option(help="Measure only this many leading exponents, which is quicker.")]
Solver = Annotated[str | None, option(help="A diffrax solver: Dopri8 by default, Kvaerno5 for a stiff model.")]
Rtol = Annotated[float | None, option(help="Relative tolerance of a step; by default 1e-9, or 1e-7 for lyapunov.")]
Atol = Annotated[float | None, option(help="Absolute tolerance, for states that are not populations.")]
MaxSteps = Annotated[int | None, option(help="The most steps for one member.")]
MaxDt = Annotated[float | None, option(help="The longest step.")]
Engine = Annotated[str, option(help="auto, fused or diffrax.")]
Dtype = Annotated[str, option(help="float64 or float32.")]
Devices = Annotated[str | None, option(help="cpu or gpu.")]
Threads = Annotated[int | None, option(help="CPU cores to use; all by default.")]
Progress = Annotated[bool | None, option("--progress/--no-progress", help="A progress bar; by default on a terminal.")]
Json = Annotated[bool, option("--json", help="Print the summary as JSON.")]
