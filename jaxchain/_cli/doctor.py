"""The command that examines the machine."""

import json
from typing import Annotated, Any

import typer

from . import options
from .options import argument, option


def doctor(
    model: Annotated[str | None, argument("Also say how this model would run.")] = None,
    target: Annotated[
        str | None,
        option(help="Assemble its kernels for a GPU such as sm_80, which need not be here."),
    ] = None,
    solver: options.Solver = None,
    dtype: options.Dtype = None,
    devices: options.Devices = None,
    json_: options.Json = False,
) -> None:
    """Show the devices and the engine that will be used, and test it against the diffrax engine."""
    from .._model.loading import load_model
    from .diagnostics import examine

    keywords = {"solver": solver, "dtype": dtype, "devices": devices}
    findings = examine(load_model(model) if model else None, target, keywords)
    print(json.dumps(findings) if json_ else "\n".join(_lines(findings)))
    if findings["self_check"] != "passed":
        raise typer.Exit(1)


def _lines(findings: dict[str, Any]) -> list[str]:
    """Return the findings as text, with a table of the kernels if any were assembled."""
    versions = findings["versions"].items()
    lines = [
        ", ".join(f"{name} {version or 'not installed'}" for name, version in versions),
        f"devices: {findings['devices']}; {findings['cores']} usable core(s)",
        f"engine: {findings['engine']}, on {findings['device']}",
    ]
    if findings["fallback_reason"]:
        lines.append(f"  as {findings['fallback_reason']}")
    lines.append(f"self-check: {findings['self_check']}")
    if "target" in findings:
        heading = f"a thread on {findings['target']}"
        width = max(map(len, findings["kernels"])) + 2
        lines.append(f"  {heading:{width}}registers  bytes spilled  bytes of stack")
        for name, used in findings["kernels"].items():
            numbers = f"{used['registers']:9}{used['spill_store_bytes']:15}{used['stack_bytes']:16}"
            lines.append(f"  {name:{width}}{numbers}")
    return lines
