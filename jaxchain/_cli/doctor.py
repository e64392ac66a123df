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
    full: Annotated[
        bool,
        option(
            "--full", help="Also compare each kind of work on the GPU with the CPU, and time it."
        ),
    ] = False,
    output: Annotated[
        str, option("--output", "-o", metavar="FILE", help="Where --full writes its findings.")
    ] = "jaxchain-doctor.json",
    solver: options.Solver = None,
    dtype: options.Dtype = None,
    devices: options.Devices = None,
    json_: options.Json = False,
) -> None:
    """Show the devices and the engine that will be used, and test it against the diffrax engine."""
    from .._engines.devices import using_devices
    from .._model.loading import load_model
    from .diagnostics import examine

    keywords = {"solver": solver, "dtype": dtype, "devices": devices}
    with using_devices():
        findings = examine(load_model(model) if model else None, target, keywords)
    if not json_:
        print("\n".join(_lines(findings)), flush=True)
    is_sound = findings["self_check"] == "passed"
    if full:
        is_sound &= _compare_devices(findings, output, is_quiet=json_)
    if json_:
        print(json.dumps(findings))
    if not is_sound:
        raise typer.Exit(1)


def _compare_devices(findings: dict[str, Any], output: str, *, is_quiet: bool) -> bool:
    """Add each workload to the findings and to their file, and return whether all passed.

    The file is written after each, so that it outlasts a driver that ends the process.
    """
    from .._storage.atomic import replacing, writable
    from . import device_trials

    path = writable(output, [".json"])
    trials: dict[str, dict[str, Any]] = {}
    findings |= {"machine": device_trials.machine(), "workloads": trials}

    def save() -> None:
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(findings, indent=2) + "\n")

    def tell(line: str) -> None:
        if not is_quiet:
            print(line, flush=True)

    save()
    width = max(map(len, device_trials.WORKLOADS)) + 2
    tell(f"  {'seconds':{width}}    CPU      GPU")
    for name, workload in device_trials.WORKLOADS.items():
        trial = trials[name] = device_trials.run_trial(workload, has_gpu=bool(findings["gpus"]))
        save()
        times = (trial[device].get("seconds") for device in ("cpu", "gpu"))
        cells = "  ".join(" " * 6 + "-" if time is None else f"{time:7.2f}" for time in times)
        tell(f"  {name:{width}}{cells}  {trial['verdict']}")
    tell(f"wrote {path}")
    return all(trial["verdict"] in device_trials.SOUND for trial in trials.values())


def _lines(findings: dict[str, Any]) -> list[str]:
    """Return the findings as text, with a table of the kernels if any were assembled."""
    versions = findings["versions"].items()
    lines = [
        ", ".join(f"{name} {version or 'not installed'}" for name, version in versions),
        f"devices: {findings['devices']}; {findings['cores']} usable core(s)",
        f"engine: {findings['engine']}, on {findings['device']}",
    ]
    lines[2:2] = [f"NVIDIA's driver has: {gpu}" for gpu in findings["gpus"]]
    if findings["device_reason"]:
        lines.append(f"  for a large job, as {findings['device_reason']}")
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
