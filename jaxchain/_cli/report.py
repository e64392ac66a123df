"""The command that writes the whole study of a model."""

import contextlib
import dataclasses
import json
import time
import warnings
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any

from .._errors import InputError, unknown_name_error, whole_number
from . import options
from .options import Given, option
from .process import prepare_process

if TYPE_CHECKING:
    from .._model.model import Model
    from .._report.plan import Effort, ModelRecipe, Span

# Every analysis of the study gets these, if they differ from their defaults.
_PASSED_ON = options.solver_options("solver", "rtol", "atol", "max_dt", "engine", "devices")


@options.with_options(
    options.MODEL_CHANGES,
    options.JSON_OPTION,
    _PASSED_ON,
    options.solver_options("threads", "progress"),
)
def report(
    given: Given,
    output: Annotated[
        str, option("--output", "-o", metavar="FOLDER", help="Where; by default study.")
    ] = "study",
    quick: Annotated[bool, option("--quick", help="Coarse grids, for a first look.")] = False,
    vary: Annotated[
        list[str] | None,
        option(metavar="NAME=LOW:HIGH", help="Study this parameter; repeat. By default all."),
    ] = None,
    chart: Annotated[
        str | None, option(metavar="A,B", help="The two parameters of the chart.")
    ] = None,
    continuation: Annotated[
        bool | None, option(help="Follow cycles and curves; by default, unless --quick.")
    ] = None,
) -> None:
    """Write the whole numerical study of a model as one page, with its figures and datasets."""
    from .._report.processes import process_pool

    started = time.perf_counter()
    # The draft is cleared away only after the processes that write into it have ended.
    with contextlib.ExitStack() as cleanup, process_pool(_cores(given), prepare_process) as pool:
        # These imports take seconds, in which the pool's processes do their own.
        from .._report import plan
        from .._report.folder import drafting
        from .._report.study import write_study
        from .analysis_run import AnalysisRun

        effort = plan.QUICK if quick else plan.FULL
        if continuation is not None:
            effort = dataclasses.replace(effort, continues=continuation)
        with warnings.catch_warnings(record=True) as caught:
            model = AnalysisRun(given).model
        for said in caught:
            warnings.showwarning(said.message, said.category, said.filename, said.lineno)
        solver_keywords = _solver_keywords(given)
        spans, chart_parameters = _studied_parameters(model, effort, vary or [], chart)

        draft = cleanup.enter_context(drafting(output, given["model"], model))
        planned = plan.make_plan(
            model,
            _recipe(given, draft.source),
            solver_keywords,
            effort,
            spans,
            file_warnings=[str(said.message) for said in caught],
        )
        failures = write_study(
            model, planned, draft.scratch, chart_parameters, pool, given["progress"]
        )
        draft.publish()

    page = str(draft.folder / "index.html")
    seconds = round(time.perf_counter() - started, 1)
    if given["json_"]:
        summary = {"model": model.name, "seconds": seconds, "failures": failures, "files": [page]}
        print(json.dumps(summary))
        return
    print(f"report of {model.name} in {seconds} s")
    for failure in failures:
        print(f"  {failure}")
    print(f"wrote {page}")


def _cores(given: Given) -> int:
    """Return how many cores the study may use."""
    from .._engines.cores import usable_cores

    threads = given["threads"]
    cores = usable_cores() if threads is None else whole_number("threads", threads)
    # Processes that shared a GPU would take turns on it, and each would claim its memory.
    return cores if given["devices"] in (None, "cpu") else 1


def _solver_keywords(given: Given) -> dict[str, Any]:
    """Return the solver's options that the user has set. A bad one is refused here, and once."""
    from .._engines.fused.cuda import driver
    from .._runner.settings import make_settings

    keywords = {
        name: given[name] for name, (_, default) in _PASSED_ON.items() if given[name] != default
    }
    if given["devices"] is None and driver.has_driver():
        keywords["devices"] = "cpu"  # Most parts are small, and run side by side: see `_cores`.
    settings = make_settings(keywords | {"threads": 1})
    with warnings.catch_warnings(action="ignore"):  # each part of the study will have its own
        settings.compile(lambda stepper: [])  # which refuses an engine or a device that is missing
    return keywords


def _recipe(given: Given, source: str) -> "ModelRecipe":
    """Describe the model so that another process, or a printed command, can load it."""
    from .._report.plan import ModelRecipe
    from . import values

    return ModelRecipe(
        source,
        values=values.numbers("--set", given["set_"] or ()),
        positive=values.populations(given["positive"]),
        period=given["period"],
        encoding=given["encoding"],
        omits_noise=given["no_noise"],
    )


def _studied_parameters(
    model: "Model", effort: "Effort", vary: list[str], chart: str | None
) -> "tuple[dict[str, Span], list[str] | None]":
    """Return the range of each parameter to study, and the chart's two if the user named them."""
    from .._report.plan import parameter_spans
    from . import values

    usual = parameter_spans(model)
    spans = {}
    for name, text in values.assignments("--vary", vary).items():
        if name not in model.params:
            raise unknown_name_error("parameter", name, model.params)
        ends = usual[name]
        if text:
            ends = values.box(model, [f"{name}={values.without_count(text)}"], "--vary")[name]
        spans[name] = model._checked_range(name, ends)
    chart_parameters = None if chart is None else _chart_parameters(chart, spans or usual)
    if not spans:
        studied = [*list(usual)[: effort.parameters], *(chart_parameters or ())]
        spans = {name: usual[name] for name in model.params if name in studied}
    return spans, chart_parameters


def _chart_parameters(text: str, studied: Collection[str]) -> list[str]:
    """Read `--chart A,B`."""
    names = [name.strip() for name in text.split(",")]
    if len(names) != 2 or names[0] == names[1]:
        raise InputError(f"--chart takes two parameters, as in --chart a,b, not {text!r}")
    for name in names:
        if name not in studied:
            raise unknown_name_error("studied parameter", name, studied)
    return names
