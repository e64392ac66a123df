"""One section of a study's page, and the calls of the library that fill it."""

import base64
import contextlib
import dataclasses
import functools
import inspect
import signal
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _registry
from .._errors import InputError, JaxchainWarning
from .._model.model import Model
from .._output.files import save
from .._output.pictures.look import Look
from .._output.pictures.saving import save_picture
from .._output.plot import draw_result
from . import commands
from .content import SectionContent
from .markup import Html, joined, link, tag, warning
from .plan import Plan

if TYPE_CHECKING:
    import xarray as xr

_FIGURE_INCHES = 4.4  # the text of a figure this wide is still legible on a telephone's screen
_SCREEN_DPI = 125  # at which a wide screen shows a figure
_FORMATS = ("png", "pdf")
_WIDTH_IN_PNG = slice(16, 20)  # the bytes of a PNG file that hold its width in pixels


@dataclass(frozen=True)
class Saved:
    """A result, and the name of its file in the study's folder."""

    result: "xr.Dataset"
    file: str


@dataclass(frozen=True)
class Drawing:
    """A picture to draw. `stem` names its files, and the rest is as for `plot`."""

    stem: str
    kind: str | None = None
    states: list[str] | None = None
    over: Saved | None = None


class _OutOfTime(BaseException):
    """Raised by an alarm. It is no `Exception`, so that no library on the way can swallow it."""


class Section:
    """Runs analyses for one part of a study, and collects text, figures and equivalent commands."""

    def __init__(self, plan: Plan, folder: Path, threads: int) -> None:
        self.plan = plan
        self.content = SectionContent()
        self._folder = folder
        self._threads = threads
        self._commands: list[str] = []
        self._data_files: list[str] = []

    @functools.cached_property
    def _model(self) -> Model:
        return self.plan.model.load_unchanged(self._folder)

    def add(self, *blocks: Html) -> None:
        """Add blocks of HTML to the section."""
        self.content.blocks += blocks

    def say(self, *text: str) -> None:
        """Add a paragraph."""
        self.add(tag("p", *text))

    def conclude(self, *sentences: str) -> None:
        """Add sentences to the findings at the head of the page."""
        self.content.findings += sentences

    def label_of(self, state: str) -> str:
        """Return what sentences call a state."""
        return self.plan.labels.get(state, state)

    def analyse(
        self,
        analysis: str,
        stem: str,
        keywords: dict[str, Any] | None = None,
        *,
        drawing: Drawing | None = None,
        shows_warnings: bool = True,
        with_noise: bool = False,
    ) -> Saved:
        """Call an analysis on the study's model, save the result as `stem`.nc, and perhaps draw it.

        `keywords` are the analysis's own, but with a `commands.Grid` for each array in `vary`. Any
        noise is left out, unless it is asked for.
        """
        function = _registry.public_object(analysis)
        accepted = inspect.signature(function).parameters
        users = {name: value for name, value in self.plan.keywords.items() if name in accepted}
        if with_noise:  # The options of the solver mean something else there, or nothing.
            users = {name: users[name] for name in users.keys() & {"engine", "devices"}}
        keywords = (keywords or {}) | users

        # A command refuses to both set and vary a value, and the call must be the same as it.
        recipe = self.plan.model.without_values(keywords.get("vary", ()))
        if self.plan.has_noise and not with_noise:
            recipe = dataclasses.replace(recipe, omits_noise=True)

        file = f"{stem}.nc"
        words = [*commands.analysis_words(analysis, recipe, keywords), "-o", file]
        self._commands.append(commands.command_line(words + self._drawing_words(drawing)))

        if "vary" in keywords:
            keywords["vary"] = {name: grid.values() for name, grid in keywords["vary"].items()}
        with self._watched(shows_warnings):
            model = self._model.with_values(**recipe.values)
            model = model.without_noise() if recipe.omits_noise else model
            result = function(model, **keywords, threads=self._threads, progress=False)
            save(result, self._folder / file)
            if drawing is not None:
                self._draw(result, drawing)
        self._data_files.append(file)
        return Saved(result, file)

    def draw(self, saved: Saved, drawing: Drawing) -> None:
        """Draw another picture of a result."""
        words = ["plot", saved.file, *self._drawing_words(drawing)]
        self._commands.append(commands.command_line(words))
        with self._watched(shows_warnings=True):
            self._draw(saved.result, drawing)

    def figure(self, drawing: Drawing, caption: str) -> None:
        """Put a picture that has been drawn on the page, with links to its files."""
        png = (self._folder / f"{drawing.stem}.png").read_bytes()
        inches = int.from_bytes(png[_WIDTH_IN_PNG]) / self.plan.effort.dpi
        image = tag(
            "img",
            src=f"data:image/png;base64,{base64.b64encode(png).decode()}",
            alt=caption,
            width=f"{_SCREEN_DPI * inches:.0f}",
        )
        links = [link(f"{drawing.stem}.{suffix}", suffix.upper()) for suffix in _FORMATS]
        files = tag("span", joined(links, " · "), class_="files")
        self.add(tag("figure", image, tag("figcaption", caption, " ", files)))

    @contextlib.contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Say on the page whatever goes wrong inside, and let the study go on."""
        try:
            yield
        except Exception as error:
            failure = f"{what} failed: {_cause_of(error).rstrip('.')}."
            self.content.failures.append(failure)
            self.add(tag("p", failure, class_="failure"))

    def finish(self) -> SectionContent:
        """End the section with its commands and its data files, and return all that it holds."""
        if self._commands:
            details = [
                tag("summary", "Commands and data"),
                tag("pre", "\n".join(self._commands), class_="commands"),
            ]
            if self._data_files:
                links = [link(file, file) for file in dict.fromkeys(self._data_files)]
                details.append(tag("p", "Data: ", joined(links, ", "), class_="files"))
            self.add(tag("details", *details))
        return self.content

    def _draw(self, result: "xr.Dataset", drawing: Drawing) -> None:
        """Draw a picture into its files."""
        effort = self.plan.effort
        look = Look(size=(_FIGURE_INCHES, None), dpi=float(effort.dpi))
        over = drawing.over.result if drawing.over else None
        figure = draw_result(result, look, kind=drawing.kind, states=drawing.states, over=over)
        paths = [self._folder / f"{drawing.stem}.{suffix}" for suffix in _FORMATS]
        save_picture(figure, paths, draft=effort.is_quick)

    def _drawing_words(self, drawing: Drawing | None) -> list[str]:
        """Return the options with which a command draws what `_draw` does."""
        if drawing is None:
            return []
        over = drawing.over.file if drawing.over else None
        words = commands.option_words(
            {"over": over, "kind": drawing.kind, "states": drawing.states}
        )
        for suffix in _FORMATS:
            words += ["--plot", f"{drawing.stem}.{suffix}"]
        words += commands.option_words({"size": _FIGURE_INCHES, "dpi": self.plan.effort.dpi})
        return [*words, "--draft"] if self.plan.effort.is_quick else words

    @contextlib.contextmanager
    def _watched(self, shows_warnings: bool) -> Iterator[None]:
        """Stop the work inside if it takes too long, and put its warnings on the page."""
        seconds = self.plan.effort.seconds
        try:
            with warnings.catch_warnings(record=True) as caught, _time_limit(seconds):
                warnings.simplefilter("always", JaxchainWarning)
                yield
        except _OutOfTime:
            raise InputError(
                f"it was stopped after {seconds:g} s. The command below has no such limit"
            ) from None
        for said in caught:
            block = warning(str(said.message).partition("\n")[0])
            if shows_warnings and block not in self.content.blocks:
                self.add(block)


def _cause_of(error: Exception) -> str:
    """Return what the page says of an error. Only one of our own is a whole explanation."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "memory ran out: close other programs"
    return f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Raise `_OutOfTime` inside after so long.

    There is no limit where the system has no alarms, or where the caller has set one already.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    has_alarms = hasattr(signal, "setitimer") and is_main_thread
    if not has_alarms or signal.getitimer(signal.ITIMER_REAL)[0]:
        yield
        return

    def stop(*_: object) -> None:
        raise _OutOfTime

    earlier_handler = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier_handler)
