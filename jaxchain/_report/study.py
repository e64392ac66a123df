"""From a model to its study: the folder, the order of the work, and the page."""

import os
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._model.model import Model
from .._runner.progress import progress_bar
from .._storage.atomic import replacing, writable
from . import page
from .markup import tag
from .plan import Plan
from .tasks import Outcome, Submit, perform
from .workshop import Runner

_PARTS = {
    "basins": "Attractors and their basins",
    "persistence": "Persistence",
    "dynamics": "Motion and Lyapunov spectrum",
    "equilibria": "Equilibria",
}


def prepare_folder(name: str, source: str, model: Model) -> tuple[Path, str]:
    """The folder, and what commands in it call the model. A model file is copied there."""
    folder, file = Path(os.path.abspath(os.path.expanduser(name))), Path(os.path.expanduser(source))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        index = writable(folder / page.NAME, [".html"])
        is_study = index.is_file() and page.GENERATOR.encode() in index.read_bytes()[:2000]
        if not is_study and any(p.suffix in (".nc", ".png", ".pdf", ".html") for p in folder.iterdir()):
            raise InputError(f"{name} holds results or pictures that a study might replace: choose a new folder")
        if model._language == "python":
            return folder, os.path.abspath(file)
        if file.is_file() and not ((copy := folder / file.name).exists() and copy.samefile(file)):
            if copy.exists() and not is_study and copy.read_bytes() != file.read_bytes():
                raise InputError(
                    f"{name} holds another {file.name}, which the study would replace: choose a new folder"
                )
            with replacing(copy) as scratch:
                scratch.write_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write a study in {name}: {error.strerror}") from None
    _write(folder, page.unfinished(model))
    return folder, os.path.join(".", file.name) if file.name.startswith("-") else file.name


def _write(folder: Path, text: str) -> None:
    with replacing(folder / page.NAME) as scratch:
        scratch.write_text(text, "utf-8", "replace")


def study(
    model: Model,
    plan: Plan,
    folder: Path,
    pair: list[str] | None,
    runner: Runner,
    crew: tuple[Submit, int, int],
    progress: bool | None,
) -> list[str]:
    """Writes the page, and returns what failed. `crew` is what to submit with, each task's cores, and all cores."""
    submit, threads, cores = crew
    with progress_bar(len(_PARTS) + len(plan.spans) + 1, progress, "parts") as report:

        def begin(title: str, part: str, *arguments: Any, threads: int = threads) -> Callable[[], Outcome]:
            try:
                future = submit(perform, folder, (plan, runner, threads), title, part, *arguments)
            except BrokenExecutor as error:
                (future := Future()).set_exception(error)
            future.add_done_callback(lambda _: report(1))
            return lambda: _outcome(future, title)

        # Basins may take long, and the other parts fill the time in which the chart waits for the diagrams.
        general = {"basins": begin(_PARTS["basins"], "basins")}
        begun = {name: begin(f"The diagram of {name}", "parameter", name) for name in plan.spans}
        general |= {part: begin(title, part) for part, title in _PARTS.items() if part not in general}
        diagrams = {name: wait() for name, wait in begun.items()}
        richest = sorted(diagrams, key=lambda name: -(diagrams[name].finding or 0))[:2]
        chart = begin("The chart", "chart", pair or [name for name in diagrams if name in richest], threads=cores)()
        found = {part: wait() for part, wait in general.items()}
    sections = {_PARTS[part]: found[part].page for part in ("equilibria", "persistence", "dynamics")}
    sections["Parameters"] = page.parameters(model, {name: outcome.page for name, outcome in diagrams.items()})
    sections |= {_PARTS["basins"]: found["basins"].page, "Two parameters": chart.page}
    failures = [text for outcome in (*found.values(), *diagrams.values(), chart) for text in outcome.failures]
    _write(folder, page.whole(model, plan, sections, failures))
    return failures


def _outcome(future: Future[Outcome], title: str) -> Outcome:
    try:
        return future.result()
    except BrokenExecutor:
        text = f"{title} failed: a process of the study was killed, perhaps for lack of memory."
        return Outcome(tag("p", text, class_="failure"), [text])
