"""What the command of every analysis does: check, compute, save, draw and summarise."""

import contextlib
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _registry
from .._errors import InputError, import_extra
from .._idle import importing_when_idle
from .._model.member_table import read_members
from .._output.files import PICTURE_SUFFIXES, save, writable_result
from .._output.pictures.look import Look
from .._output.state_choice import checked_states
from .._output.summary import summary_data, summary_text
from .._output.view import Outline, view_named
from .._output.without_dask import dask_hidden
from .._storage.atomic import writable
from . import values
from .inputs import refuse_overwriting
from .options import NOISE_OPTIONS, SOLVER_OPTIONS, Given
from .pictures import draw, look_of

if TYPE_CHECKING:
    import xarray as xr

_CONNECTION_SECONDS = 10  # a scheduler that is there answers sooner; Dask itself would wait 30


class AnalysisRun:
    """One command's model, members and output files, all checked before anything is computed."""

    def __init__(self, given: Given) -> None:
        self.given = given
        self.pictures = [writable(path, PICTURE_SUFFIXES) for path in given.get("plot") or ()]
        changes = values.numbers("--set", given["set_"] or ())
        self.model = values.model(given).with_values(**changes)
        self.vary = values.axes(self.model, given.get("vary") or [])

        inputs = [*self.model._files, given.get("members"), given.get("over")]
        refuse_overwriting(inputs, [*(given.get("output") or ()), *self.pictures])
        self.look = look_of(given, self.model.states) if "kind" in given else Look()

        self.members = None
        if given.get("members"):
            known = self.model.params | self.model.states
            self.members = read_members(given["members"], known, given["encoding"])
        for flag, names in (("--vary", self.vary), ("--members", self.members or ())):
            if both := [name for name in names if name in changes]:
                raise InputError(f"{both[0]!r} is in both --set and {flag}")

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension of the ensemble."""
        sizes = {name: len(points) for name, points in self.vary.items()}
        if self.members:
            sizes["member"] = len(next(iter(self.members.values())))
        return sizes

    @property
    def size(self) -> int:
        """The number of members."""
        return math.prod(self.sizes.values())

    @property
    def axes(self) -> list[str]:
        """The dimensions that have more than one value."""
        return [name for name, size in self.sizes.items() if size > 1]

    def end_time(self, given: float | None) -> float:
        """Return the value of `--t-end`, or else the length that the model's file states."""
        t_end = self.model._duration if given is None else given
        if t_end is None:
            raise InputError("the end time is missing: add --t-end TIME")
        return t_end

    def box(self, texts: list[str] | None) -> dict[str, tuple[float, float]] | None:
        """Read the values of `--box`, if it was given."""
        return values.box(self.model, texts) if texts else None

    def run(
        self,
        analysis: str,
        keywords: dict[str, Any],
        outline: Outline | None = None,
        background: "xr.Dataset | None" = None,
    ) -> None:
        """Call an analysis with its own `keywords` and the shared ones, and deliver its result.

        `outline` describes the result to come, if its axes alone do not decide its pictures.
        `background` is a result to draw it over.
        """
        view = view_named(analysis).with_noise() if self.model._noise else view_named(analysis)
        outputs = [writable_result(path, view) for path in self.given["output"] or ()]
        if self.pictures:
            outline = outline or Outline(self.axes)
            picture = view.choose_picture(analysis, outline, self.given["kind"])
            checked_states(self.given["state"], list(self.model.states), picture.layout)

        keywords = keywords | self._shared_keywords(outputs)
        started = time.perf_counter()
        with _connected(self.given.get("scheduler")) as cluster, dask_hidden():
            with importing_when_idle(self._modules_for_results(outputs)):
                result = _registry.public_object(analysis)(self.model, **keywords, **cluster)
            seconds = round(time.perf_counter() - started, 3)

            # The result is saved before it is drawn, so that a picture that fails loses nothing.
            for path in outputs:
                if path != keywords.get("store"):
                    save(result, path)
            draw(result, self.pictures, self.given, self.look, background)
            self._print_summary(result, seconds, [str(path) for path in outputs + self.pictures])

    def _modules_for_results(self, outputs: list[Path]) -> list[str]:
        """Return the slow imports that the result will need. Each is a short spell of work."""
        modules = ["pandas", "xarray"]
        if any(path.suffix.lower() == ".nc" for path in outputs):
            modules.append("h5netcdf")
        if self.pictures:
            modules += ["matplotlib", "matplotlib.figure", "jaxchain._output.pictures.saving"]
        return modules

    def _shared_keywords(self, outputs: list[Path]) -> dict[str, Any]:
        """Return the shared keywords for which this command has options."""
        keywords = {name: self.given[name] for name in SOLVER_OPTIONS if name in self.given}
        if "vary" in self.given:
            keywords["vary"] = self.vary
            keywords["members"] = self.members
        if "common_noise" in self.given:
            chosen = [name for name in NOISE_OPTIONS if self.given[name] is not None]
            keywords |= {name: self.given[name] for name in chosen}
        if "checkpoint" in self.given:
            keywords["checkpoint"] = self.given["checkpoint"]
            # Such an analysis writes a store as it runs, so its result need not fit in memory.
            stores = [path for path in outputs if path.suffix.lower() == ".zarr"]
            keywords["store"] = stores[0] if stores else None
        return keywords

    def _print_summary(self, result: "xr.Dataset", seconds: float, files: list[str]) -> None:
        """Print what was found and which files were written."""
        if self.given["json_"]:
            summary = summary_data(result) | {"seconds": seconds, "files": files}
            print(json.dumps(summary, allow_nan=False))
            return
        print(summary_text(result, seconds))
        for file in files:
            print(f"wrote {file}")


@contextlib.contextmanager
def _connected(scheduler: str | None) -> Iterator[dict[str, Any]]:
    """Yield the keyword `client` for a Dask scheduler, or no keyword if none is named."""
    if scheduler is None:
        yield {}
        return
    distributed = import_extra("distributed", "cluster", "--scheduler")
    is_file = scheduler.endswith(".json")
    if is_file and not Path(scheduler).is_file():
        raise InputError(f"the scheduler file {scheduler} does not exist")
    where = {"scheduler_file" if is_file else "address": scheduler}
    try:
        client = distributed.Client(**where, timeout=_CONNECTION_SECONDS)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"cannot reach the scheduler {scheduler}: {error}") from None
    with client:
        yield {"client": client}
