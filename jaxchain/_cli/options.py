"""The options that several commands share, and the decorator that gives them to a command."""

import decimal
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

from .._runner.keywords import DEFAULTS

Given = dict[str, Any]
"""The values of a command's shared options, by their names."""

OptionSet = dict[str, tuple[Any, Any]]
"""The annotated type and the default of each option, by its name."""

Command = Callable[..., None]

ALL_STATES = "*"  # what a bare --positive stands for
_MOST_DIGITS = 30  # more than any count needs; writing out 1e999999999 would take minutes


def option(*flags: str, metavar: str | None = None, help: str) -> Any:
    """Declare an option. Its help says what the default is, where that is worth saying."""
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


def argument(help: str, metavar: str | None = None) -> Any:
    """Declare a positional argument."""
    return typer.Argument(metavar=metavar, help=help, show_default=False)


def count_option(help: str) -> Any:
    """Declare a whole number that may be large, and so may be written as 1e6."""
    return typer.Option(metavar="COUNT", parser=_count, help=help, show_default=False)


def text_option(metavar: str | None, help: str, *flags: str) -> tuple[Any, None]:
    """Return the entry of an `OptionSet` for an option that takes one text."""
    return Annotated[str | None, option(*flags, metavar=metavar, help=help)], None


def repeated_option(metavar: str, help: str, *flags: str) -> tuple[Any, None]:
    """Return the entry of an `OptionSet` for an option that can be given several times."""
    return Annotated[list[str] | None, option(*flags, metavar=metavar, help=help)], None


def _count(text: str | int) -> int:
    """Read a whole number. A float would lose the last digits of a large one."""
    try:
        number = decimal.Decimal(text)
        if number.adjusted() < _MOST_DIGITS and number == int(number):
            return int(number)
    except (ArithmeticError, ValueError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number of at most {_MOST_DIGITS} digits")


Model = Annotated[str, argument("A built-in name, a .toml or .ode file, or file.py:name.")]
Json = Annotated[bool, option("--json", help="Print the summary as JSON.")]
Solver = Annotated[
    str | None,
    option(
        help="Taylor, Rodas5P or a diffrax solver. By default each member gets one that suits it."
    ),
]
EndTime = Annotated[
    float | None, option(help="The end time; for an .ode file, its own by default.")
]
Dtype = Annotated[str | None, option(help="float64, the default, or float32.")]
Devices = Annotated[str | None, option(help="cpu or gpu.")]

MODEL_CHANGES: OptionSet = {
    "set_": repeated_option("NAME=VALUE", "Change a parameter or an initial value.", "--set"),
    "positive": text_option(
        "[X,Y]", "Mark the states as populations: all, or those that are named."
    ),
    "period": text_option("TIME", "Declare the forcing's period, such as '2*pi/w'."),
    "encoding": text_option(
        "NAME", "Of input files that are not Unicode, such as cp1251, gbk or cp932."
    ),
    "no_noise": (Annotated[bool, option("--no-noise", help="Leave the model's noise out.")], False),
}
JSON_OPTION: OptionSet = {"json_": (Json, False)}
MODEL_OPTIONS: OptionSet = {
    **MODEL_CHANGES,
    "output": repeated_option(
        "FILE",
        "Save the result as .nc, .csv, .xlsx or .zarr; a table also as .tex.",
        "--output",
        "-o",
    ),
    **JSON_OPTION,
}
AXIS_OPTIONS: OptionSet = {
    "vary": repeated_option(
        "NAME=LOW:HIGH:COUNT",
        "Values of a parameter or an initial value; repeat for a grid. "
        "Also NAME=LOW:HIGH:COUNT:log, NAME=A,B,C, or NAME alone for the model's own range.",
        "--vary",
    ),
    "members": text_option("FILE", "A .csv or .xlsx table, with a row for each member."),
}
NOISE_OPTIONS: OptionSet = {
    "paths": (Annotated[int | None, count_option("With noise: the paths of each member.")], None),
    "seed": (Annotated[int, option(help="Fixes the noise.")], 0),
    "common_noise": (
        Annotated[bool, option("--common-noise", help="Give all members the same noise.")],
        False,
    ),
    "dt": (
        Annotated[float | None, option(help="The step with noise; by default chosen and checked.")],
        None,
    ),
}
LARGE_RUN_OPTIONS: OptionSet = {
    "checkpoint": text_option("FOLDER", "Keep finished chunks here, and go on from them."),
    "scheduler": text_option("ADDRESS", "Run on this Dask scheduler; or its scheduler file."),
}

_RTOL_HELP = "Relative tolerance of a step; 1e-9, but 1e-8 for basins and 1e-7 for lyapunov."
_ATOL_HELP = "Absolute tolerance, for states that are not populations."
_PROGRESS_HELP = "A progress bar; by default on a terminal."
_SOLVER_TYPES = {
    "solver": Solver,
    "rtol": Annotated[float | None, option(help=_RTOL_HELP)],
    "atol": Annotated[float | None, option(help=_ATOL_HELP)],
    "max_steps": Annotated[int | None, count_option("The most steps for one member.")],
    "max_dt": Annotated[float | None, option(help="The longest step.")],
    "engine": Annotated[str, option(help="auto, fused or diffrax.")],
    "dtype": Dtype,
    "devices": Devices,
    "threads": Annotated[int | None, option(help="CPU cores to use; all by default.")],
    "progress": Annotated[bool | None, option("--progress/--no-progress", help=_PROGRESS_HELP)],
}
SOLVER_OPTIONS: OptionSet = {name: (kind, DEFAULTS[name]) for name, kind in _SOLVER_TYPES.items()}
"""These are handed to an analysis as they are, as keywords of the same names."""


def solver_options(*names: str) -> OptionSet:
    """Return some of the `SOLVER_OPTIONS`."""
    return {name: SOLVER_OPTIONS[name] for name in names}


def with_options(*sets: OptionSet, takes_model: bool = True) -> Callable[[Command], Command]:
    """Give a command the argument MODEL and these sets of options.

    Typer reads a command's options from its signature, so this builds a longer signature. The
    command's first argument receives the values of all that was added, as one `Given`.
    """
    shared = {name: declared for options in sets for name, declared in options.items()}
    model: OptionSet = {"model": (Model, inspect.Parameter.empty)} if takes_model else {}

    def decorate(command: Command) -> Command:
        """Wrap one command."""

        @functools.wraps(command)
        def with_all_options(**values: Any) -> None:
            given = {name: values.pop(name) for name in (*model, *shared)}
            command(given, **values)

        _, *own = inspect.signature(command).parameters.values()
        own = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in own]
        parameters = [*_as_parameters(model), *own, *_as_parameters(shared)]
        with_all_options.__dict__["__signature__"] = inspect.Signature(parameters)
        with_all_options.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_all_options

    return decorate


def _as_parameters(options: OptionSet) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default)
        for name, (kind, default) in options.items()
    ]


def with_optional_values(arguments: list[str]) -> list[str]:
    """Give a value to a bare `--positive`, since Typer has no options whose value is optional.

    It takes the next word as its value only if that is a list of names, and names no model.
    """
    from .._model.catalogue import builtin_names

    completed = []
    for word, following in zip(arguments, [*arguments[1:], ""], strict=False):
        lists_names = re.fullmatch(r"\w+(, ?\w+)*", following) is not None
        is_bare = word == "--positive" and (not lists_names or following in builtin_names())
        completed.append(f"{word}={ALL_STATES}" if is_bare else word)
    return completed
