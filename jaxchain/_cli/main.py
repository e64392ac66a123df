"""The `jaxchain` command."""

import gc
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from .. import _registry
from .._errors import InputError, JaxchainWarning
from .._version import __version__
from . import (
    bench,
    doctor,
    ensemble_commands,
    explore,
    file_commands,
    noise_commands,
    report,
    sensitivity_commands,
    table_commands,
)
from .generated import generated_command
from .options import with_optional_values
from .process import prepare_process
from .terminal import spell_out_what_cannot_be_printed

_WITH_LESS_MEMORY = "ask for fewer members or samples, or close other programs"
_BAD_INPUT = 2
_INTERRUPTED = 130  # the shell's convention for Ctrl-C

_COMMANDS = (
    file_commands.models,
    report.report,
    explore.explore,
    ensemble_commands.simulate,
    ensemble_commands.scan,
    ensemble_commands.lyapunov,
    ensemble_commands.basins,
    noise_commands.path_statistics,
    noise_commands.extinction,
    noise_commands.density,
    noise_commands.noisy_basins,
    sensitivity_commands.sensitivity,
    table_commands.equilibria,
    table_commands.branches,
    table_commands.cycles,
    table_commands.curves,
    table_commands.phase_plane,
    table_commands.persistence,
    table_commands.check_lyapunov,
    table_commands.check_dulac,
    file_commands.plot,
    bench.bench,
    doctor.doctor,
)
"""In the order of the help. An analysis that has no command here gets a generated one."""


def main() -> None:
    """Run the command in a process of its own, as the `jaxchain` program does."""
    prepare_process()
    try:
        run()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            # Do not wait for a thread that is compiling. Whatever was written is whole.
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
        raise
    finally:
        gc.freeze()  # which spares the interpreter a long search for garbage as it exits


def run(arguments: list[str] | None = None) -> None:
    """Run a command line. It ends in `SystemExit`: 0 when done, 2 on bad input, 130 on Ctrl-C."""
    if arguments is None:
        arguments = sys.argv[1:]
    spell_out_what_cannot_be_printed()
    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxchainWarning)
        warnings.showwarning = _show_warning
        try:
            app = make_app(chosen=arguments[0] if arguments else None)
            app(with_optional_values(arguments), prog_name="jaxchain")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(_BAD_INPUT)
        except MemoryError:
            # Sizes are checked beforehand, but other programs may hold the memory.
            print(f"error: memory ran out: {_WITH_LESS_MEMORY}", file=sys.stderr)
            sys.exit(_BAD_INPUT)


def make_app(chosen: str | None = None) -> typer.Typer:
    """Put the commands together. If one is `chosen` to run, the others may be left out."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_before_any_command)
    written = {command.__name__.replace("_", "-"): command for command in _COMMANDS}
    if chosen in written:
        # Typer takes some milliseconds to read each command's options.
        app.command()(written[chosen])
        return app
    for command in _COMMANDS:
        app.command()(command)
    for analysis in _registry.analysis_names():
        name = analysis.replace("_", "-")
        if name not in written:
            app.command(name)(generated_command(analysis, with_its_options=name == chosen))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxchain {__version__}")
        raise typer.Exit


_Version = Annotated[
    bool, typer.Option("--version", callback=_print_version, help="Print the version.")
]


def _before_any_command(version: _Version = False) -> None:
    """Ensemble simulation of ordinary differential equations.

    Try: jaxchain scan fear_chain --vary w1=0.01:1:4000 -o w1.nc --plot w1.png
    """


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Print a warning without its place in our source, which tells a user nothing."""
    print(f"warning: {message}", file=sys.stderr)
