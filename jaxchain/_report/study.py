"""From a model to its study: the order of the work, and the page."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._model.model import Model
from .._runner.progress import progress_bar
from .._storage.atomic import replacing
from . import page
from .content import SectionContent
from .markup import tag
from .plan import Plan
from .processes import Pool

_TITLES = {
    "basins": "Attractors and their basins",
    "persistence": "Persistence",
    "dynamics": "Motion and Lyapunov spectrum",
    "equilibria": "Equilibria",
    "with_noise": "Noise",
    "of_sensitivity": "Sensitivity",
}
"""The parts that are about the model at its own values, by their functions in `parts`."""


@dataclass(frozen=True)
class _Contents:
    """What all the parts have produced."""

    general: dict[str, SectionContent]
    by_parameter: dict[str, SectionContent]
    chart: SectionContent

    @property
    def failures(self) -> list[str]:
        """What failed in any part."""
        parts = (*self.general.values(), *self.by_parameter.values(), self.chart)
        return [failure for part in parts for failure in part.failures]


@dataclass(frozen=True)
class _Running:
    """A part that has been submitted."""

    title: str
    future: Future[SectionContent]

    def wait(self) -> SectionContent:
        """Return what the part produced, or a note that its process died."""
        try:
            return self.future.result()
        except BrokenExecutor:
            cause = "a process of the study was killed, perhaps for lack of memory"
            failure = f"{self.title} failed: {cause}."
            return SectionContent([tag("p", failure, class_="failure")], [failure])


def write_study(
    model: Model,
    plan: Plan,
    folder: Path,
    chart_parameters: list[str] | None,
    pool: Pool,
    progress: bool | None,
) -> list[str]:
    """Run all parts, write the page and its files into `folder`, and return what failed."""
    part_count = len(_general_parts(plan)) + len(plan.spans) + 1
    with progress_bar(part_count, progress, "parts") as report:
        contents = _run_parts(plan, folder, chart_parameters, pool, report)
    with replacing(folder / page.NAME) as scratch:
        scratch.write_text(_page(model, plan, contents), "utf-8", "replace")
    return contents.failures


def _general_parts(plan: Plan) -> list[str]:
    return [part for part in _TITLES if plan.has_noise or part != "with_noise"]


def _run_parts(
    plan: Plan,
    folder: Path,
    chart_parameters: list[str] | None,
    pool: Pool,
    report: Callable[[float], None],
) -> _Contents:
    """Run the parts in an order that keeps all cores busy.

    Basins may take long, so they start first. The chart must wait for the diagrams, which choose
    its parameters, and the short parts fill that time.
    """

    def start(title: str, part: str, *arguments: Any, threads: int = pool.threads_each) -> _Running:
        """Submit the function `part` of the module `parts`."""
        try:
            future = pool.submit(_run_part, plan, folder, threads, title, part, *arguments)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        future.add_done_callback(lambda _: report(1))
        return _Running(title, future)

    general = {"basins": start(_TITLES["basins"], "basins")}
    diagrams = {name: start(f"The diagram of {name}", "parameter", name) for name in plan.spans}
    general |= {part: start(_TITLES[part], part) for part in _general_parts(plan)[1:]}

    by_parameter = {name: running.wait() for name, running in diagrams.items()}
    if chart_parameters is None:
        candidates = [name for name in by_parameter if name not in plan.of_noise_alone]
        most_varied = sorted(candidates, key=lambda name: -by_parameter[name].variety)[:2]
        chart_parameters = [name for name in by_parameter if name in most_varied]
    chart = start("The chart", "chart", chart_parameters, threads=pool.cores).wait()
    finished = {part: running.wait() for part, running in general.items()}
    return _Contents(finished, by_parameter, chart)


def _run_part(
    plan: Plan, folder: Path, threads: int, title: str, part: str, *arguments: Any
) -> SectionContent:
    """Fill one section. Only a process that does this needs to import matplotlib."""
    from . import parts
    from .section import Section

    section = Section(plan, folder, threads)
    with section.attempt(title):
        getattr(parts, part)(section, *arguments)
    return section.finish()


def _page(model: Model, plan: Plan, contents: _Contents) -> str:
    """Return the HTML of the whole page."""
    general = contents.general
    along = contents.by_parameter.items()
    noise = general.get("with_noise", SectionContent())
    sections = {
        **({_TITLES["with_noise"]: noise.blocks} if plan.has_noise else {}),
        _TITLES["equilibria"]: general["equilibria"].blocks,
        _TITLES["persistence"]: general["persistence"].blocks,
        _TITLES["dynamics"]: general["dynamics"].blocks,
        "Parameters": page.parameters(model, {name: part.blocks for name, part in along}),
        _TITLES["basins"]: general["basins"].blocks,
        "Two parameters": contents.chart.blocks,
        _TITLES["of_sensitivity"]: general["of_sensitivity"].blocks,
    }
    at_own_values = [
        *noise.findings,
        *(["All that follows is without the noise, unless it speaks of paths."] * plan.has_noise),
        *general["dynamics"].findings,
        *general["basins"].findings,
        *general["persistence"].findings,
    ]
    findings = page.findings(model, at_own_values, {name: part.findings for name, part in along})
    return page.whole_page(model, plan, findings, sections, contents.failures)
