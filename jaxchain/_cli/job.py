"""What every analysis command does: check, compute, save, draw, report."""

import json
import math
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jaxchain

from .._errors import InputError
from .._output.atomic import replacing, writable
from .._output.files import RESULT_SUFFIXES
from .._output.pictures.kinds import PICTURE_SUFFIXES, choose_basin_kind, choose_kind, choose_states
from . import values
from .options import SOLVER_OPTIONS
from .summary import as_lines, summarise


class Job:
    def __init__(self, given: dict[str, Any]) -> None:
        """`given` holds the command's options, by the names that all commands use."""
        self.given = given
        self.outputs = [writable(path, RESULT_SUFFIXES) for path in given["output"] or ()]
        self.pictures = [writable(path, PICTURE_SUFFIXES) for path in given["plot"] or ()]
        changes = values.numbers("--set", given["set_"] or ())
        self.model = jaxchain.load_model(given["model"]).with_values(**changes)
        self.vary = values.axes(self.model, given["vary"] or [])
        self.size = math.prod(map(len, self.vary.values()))
        if both := [name for name in self.vary if name in changes]:
            raise InputError(f"{both[0]!r} is in both --set and --vary")

    def run(self, analysis: str, variables: Sequence[str] = (), overlaid: bool = False, **keywords: Any) -> None:
        """`variables` and `overlaid` describe the result to come, as for `choose_kind`."""
        given = self.given
        if self.pictures:
            axes, states = [name for name, points in self.vary.items() if len(points) > 1], self.model.states
            if analysis == "basins":
                starts = [name for name in axes if name in states] if states.keys() & self.vary else ["member"]
                kind = choose_basin_kind(given["kind"], [name for name in axes if name not in states], starts)
            else:
                kind = choose_kind(given["kind"], analysis, axes, variables, overlaid)
            choose_states(given["state"], list(states), kind)
        keywords |= {name: given[name] for name in SOLVER_OPTIONS}
        started = time.perf_counter()
        result = getattr(jaxchain, analysis)(self.model, vary=self.vary, **keywords)
        seconds = time.perf_counter() - started
        for path in self.outputs:  # before the pictures, so that a failure there loses nothing
            jaxchain.save(result, path)
        draw(result, self.pictures, given["kind"], given["state"])
        files = [str(path) for path in self.outputs + self.pictures]
        summary = summarise(result) | {"seconds": round(seconds, 3), "files": files}
        print(json.dumps(summary, allow_nan=False) if given["json_"] else "\n".join(as_lines(summary)))


def draw(result: Any, paths: list[Path], kind: str | None, states: list[str] | None, dpi: int = 300) -> None:
    if paths:
        figure = jaxchain.plot(result, kind, states=states)
        for path in paths:
            with replacing(path) as scratch:
                figure.savefig(scratch, dpi=dpi)
