"""What every analysis command does: check, compute, save, draw, report."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxchain

from .._errors import InputError
from .._output.atomic import replacing, writable
from .._output.files import RESULT_SUFFIXES
from .._output.pictures.kinds import PICTURE_SUFFIXES, choose_kind, choose_states
from . import values
from .summary import as_lines, summarise

_SHARED = ("solver", "rtol", "atol", "max_steps", "max_dt", "engine", "dtype", "devices", "threads", "progress")


def run(analysis: str, given: dict[str, Any], variables: Sequence[str] = (), overlaid: bool = False, **keywords: Any) -> None:
    """`given` holds the command's options. `variables` and `overlaid` describe the result, as for `choose_kind`."""
    outputs = [writable(path, RESULT_SUFFIXES) for path in given["output"] or ()]
    pictures = [writable(path, PICTURE_SUFFIXES) for path in given["plot"] or ()]
    changes = values.numbers("--set", given["set_"] or ())
    model = jaxchain.load_model(given["model"]).with_values(**changes)
    vary = values.axes(model, given["vary"] or [])
    if both := [name for name in vary if name in changes]:
        raise InputError(f"{both[0]!r} is in both --set and --vary")
    if pictures:
        axes = [name for name, points in vary.items() if len(points) > 1]
        choose_states(given["state"], list(model.states), choose_kind(given["kind"], analysis, axes, variables, overlaid))

    started = time.perf_counter()
    result = getattr(jaxchain, analysis)(model, vary=vary, **keywords, **{name: given[name] for name in _SHARED})
    seconds = time.perf_counter() - started
    for path in outputs:  # before the pictures, so that a failure there loses nothing
        jaxchain.save(result, path)
    draw(result, pictures, given["kind"], given["state"])
    summary = summarise(result) | {"seconds": round(seconds, 3), "files": [str(p) for p in outputs + pictures]}
    print(json.dumps(summary, allow_nan=False) if given["json_"] else "\n".join(as_lines(summary)))


def draw(result: Any, paths: list[Path], kind: str | None, states: list[str] | None, dpi: int = 300) -> None:
    if paths:
        figure = jaxchain.plot(result, kind, states=states)
        for path in paths:
            with replacing(path) as scratch:
                figure.savefig(scratch, dpi=dpi)
