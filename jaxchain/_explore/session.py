"""One open page: it turns each change of the view into a request, and shows the answers."""

import dataclasses
import functools
import secrets
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.events import ClientReconnected, ConnectionLost, RangesUpdate, Tap
from bokeh.layouts import column, row
from bokeh.models import CustomJS, Div

from .._output.pictures.palette import Colour
from .._report.commands import rounded
from . import calls, text
from .calls import Call
from .controls import Controls
from .layers import AttractorColours
from .plots import LargePlot, MemberPlots
from .saving import SavePanel, Shown
from .scheduler import Answer, Scheduler, answer_to
from .source import Source
from .view import DIAGRAM, View

_USUAL_PIXELS = (640, 340)  # until the browser has said how large the plot is
_PIXEL_RANGE = (64, 2048)  # The page reports its width, so that must not be able to ask for more.
_PIXEL_UNIT = 32  # Sizes are rounded up to this, so that a tick label's width changes nothing.
_WATCH_MILLISECONDS = 500
_CLICK_DIGITS = 12  # as many as a command gives of a window's ends
_DIGITS_OF_A_WIDTH = 4  # which places a window's ends to a fraction of a pixel

_WRAPS = {"flex-wrap": "wrap"}
_PROBLEM_STYLE = {"color": "#a00000", "white-space": "pre-wrap", "overflow-wrap": "anywhere"}
_NOTE_STYLE = {"color": "#555555", "font-size": "12px"}


class Session:
    """The state of one page. All but `_compute` runs on the server's own thread.

    Attributes:
        key: It names this page in the addresses of its files.
        panels: The offers to save the `large` picture and the `member`.
    """

    def __init__(
        self, document: Document, source: Source, view: View, shared: Mapping[str, Any]
    ) -> None:
        self.key = secrets.token_hex(8)
        self.panels = {part: SavePanel(part, f"save/{self.key}") for part in ("large", "member")}
        self.scheduler = Scheduler()
        self._document = document
        self._source = source
        self._shared = shared
        self._model = source.model
        self._view = view.fitted(self._model)
        self._pixels = _USUAL_PIXELS
        self._colours = AttractorColours()
        self._large = LargePlot()
        self._member = MemberPlots()

        # These are the calls that the view needs, and the latest answer of each kind.
        self._passes: list[Call] = []
        self._branches: Call | None = None
        self._member_request: tuple[Call, float | None] | None = None
        self._answers: dict[str, Answer] = {}
        self._legend: Mapping[str, Colour] = {}

        # Bokeh passes on only the events that a plot had when it was added to the page.
        self._large.plot.on_event(RangesUpdate, self._on_zoom)
        self._large.plot.on_event(Tap, self._on_click)
        self._large.plot.on_change("inner_width", self._on_resize)
        self._lay_out()
        document.on_event(ConnectionLost, lambda event: self.scheduler.submit(None))
        document.on_event(ClientReconnected, lambda event: self.change(lambda view: view))
        document.add_periodic_callback(self._watch_file, _WATCH_MILLISECONDS)
        self._take_up_model()

    def _lay_out(self) -> None:
        def line(name: str, **options: Any) -> Div:
            return text.plain(name=name, sizing_mode="stretch_width", **options)

        self._title = line("title", styles={"font-size": "18px", "font-weight": "bold"})
        self._problem = line("problem", styles=_PROBLEM_STYLE)
        self._status = line("status")
        self._notes = line("notes", styles=_NOTE_STYLE)
        self._facts = line("facts", min_height=36)
        self._legends = {
            part: Div(name=f"legend {part}", disable_math=True, sizing_mode="stretch_width")
            for part in self.panels
        }
        # The address travels in the tags of a part that needs no new layout when they change.
        self._address = self._large.plot.toolbar
        self._address.js_on_change(
            "tags", CustomJS(code='history.replaceState(null, "", "?" + cb_obj.tags[0])')
        )
        self._bar = column(sizing_mode="stretch_width")
        self._side = column()

        def pane(*children: Any, share: int, least: int) -> Any:
            return column(
                *children,
                sizing_mode="stretch_width",
                min_width=least,
                styles={"flex": f"{share} 1 {least}px"},
            )

        large, member = self.panels.values()
        pictures = (self._bar, self._large.plot, self._large.exponent_plot, self._legends["large"])
        orbit = (
            self._facts,
            self._member.series_plot,
            self._legends["member"],
            self._member.phase_plot,
        )
        panes = row(
            pane(*pictures, self._status, self._notes, large.links, large.code, share=3, least=420),
            pane(*orbit, member.links, member.code, share=1, least=300),
            sizing_mode="stretch_width",
            styles=_WRAPS,
        )
        body = row(self._side, panes, sizing_mode="stretch_width")
        self._document.add_root(
            column(self._title, self._problem, body, sizing_mode="stretch_width")
        )

    def _take_up_model(self) -> None:
        model = self._model = self._source.model
        self._document.title = f"{model.name} – jaxchain"
        self._title.text = ": ".join(filter(None, (model.name, model.description)))
        self._controls = Controls(model, self.change, self._complain)
        self._bar.children = [self._controls.bar]
        self._side.children = [self._controls.side]
        self._file_problem = self._problem.text = self._source.problem
        self.change(lambda view: view)

    def _watch_file(self) -> None:
        self._source.refresh()
        if self._source.model is not self._model:
            self._take_up_model()
        elif self._source.problem != self._file_problem:
            self._file_problem = self._problem.text = self._source.problem

    def _complain(self, fault: str) -> None:
        self._problem.text = " ".join(filter(None, (self._file_problem, fault)))

    def _on_zoom(self, event: Any) -> None:
        spans = (event.x0, event.x1), (event.y0, event.y1)
        if all(isinstance(end, int | float) for span in spans for end in span):
            x_span, y_span = (_rounded_window(*span) for span in spans)
            self.change(lambda view: dataclasses.replace(view, x_span=x_span, y_span=y_span))

    def _on_click(self, event: Any) -> None:
        """Choose the member that is drawn nearest to the click."""
        answer = self._answers.get("large")
        clicked = {}
        for name, place in zip(self._view.varied(self._model), (event.x, event.y), strict=False):
            if not isinstance(place, int | float):
                return
            if answer:
                values = answer.call.keywords["vary"][name].values()
                place = values[np.argmin(abs(values - place))]
            clicked[name] = rounded(place, _CLICK_DIGITS)
        self.change(lambda view: view.with_values(clicked))

    def _on_resize(self, attr: str, old: Any, new: Any) -> None:
        if isinstance(new, int):
            width = int(np.clip(-(-new // _PIXEL_UNIT) * _PIXEL_UNIT, *_PIXEL_RANGE))
            # A diagram's tick labels take more or less room as it changes, which must not renew it.
            if abs(width - self._pixels[0]) > _PIXEL_UNIT:
                self._pixels = width, _USUAL_PIXELS[1]
                self.change(lambda view: view)

    def change(self, how: Callable[[View], View]) -> None:
        """Take up a changed view. Whatever it outdates is faded at once, and then computed anew."""
        model, before = self._model, self._view
        view = self._view = how(before).fitted(model)
        self._problem.text = self._file_problem
        self._address.tags = [view.query()]
        self._controls.show(view)

        passes = calls.passes(model, view, self._pixels)
        if passes != self._passes:
            self._passes, self._branches = passes, calls.branches(model, view)
            self._forget("large", "branches")
            has_other_axes = (view.kind, view.x, view.y) != (before.kind, before.x, before.y)
            self._large.fade(has_other_axes=has_other_axes)
            self._notes.text = ""
            if has_other_axes:
                self._legends["large"].text = ""
            self._status.text = "Computing…"
        self._large.frame(model, view)
        if (view.y, view.y_span) != (before.y, before.y_span):
            self._draw_large()
        member_request = calls.verdict(model, view), view.t_end
        if member_request != self._member_request:
            self._member_request = member_request
            self._forget("member")
            self._member.fade()
            self._facts.text = "Computing…"
        self.scheduler.submit(functools.partial(self._compute, view, *self._missing()))

    def _forget(self, *parts: str) -> None:
        for part in parts:
            self._answers.pop(part, None)
        self.panels[parts[0]].withdraw()

    def _missing(self) -> list[tuple[str, Call]]:
        """Return the calls that are still to be made, with the most wanted first."""
        answer = self._answers.get("large")
        left = self._passes[self._passes.index(answer.call) + 1 :] if answer else self._passes
        missing = [("large", call) for call in left]
        if "member" not in self._answers and self._member_request:
            # A diagram is soon complete. The last pass of a chart can take minutes.
            passes_before = len(left) if self._view.kind == DIAGRAM else 1
            missing.insert(0 if answer else passes_before, ("member", self._member_request[0]))
        if self._branches and "branches" not in self._answers:
            missing.append(("branches", self._branches))
        return missing

    def _compute(self, view: View, *missing: tuple[str, Call]) -> None:
        """Run on the scheduler's thread, and hand each answer back to the server's."""
        for part, call in missing:
            answer = answer_to(call, self._shared)
            receive = functools.partial(self._receive, part, answer)
            if part == "member":
                orbit = None
                if answer.result is not None:
                    orbit = answer_to(calls.orbit(call.model, view, answer.result), self._shared)
                receive = functools.partial(self._receive_member, answer, orbit, view.t_end)
            self._document.add_next_tick_callback(receive)

    def _receive(self, part: str, answer: Answer) -> None:
        """Show an answer for the large picture, unless the view has moved on."""
        if answer.call in (self._passes if part == "large" else [self._branches]):
            self._answers[part] = answer
            self._draw_large(only_branches=part == "branches")

    def _draw_large(self, *, only_branches: bool = False) -> None:
        answer, view = self._answers.get("large"), self._view
        if answer is None:
            return
        branches = self._answers.get("branches")
        notes = [*answer.notes, *(branches.notes if branches else ())]
        # A first pass comes after each move of a slider, so it changes as little text as it can.
        is_first = answer.call == self._passes[0] and answer.result is not None
        self._notes.text = "" if is_first else " ".join(f"{note.rstrip('.')}." for note in notes)
        if answer.result is None:
            self._large.clear()
            self._status.text = "There is no picture."
            return
        if not only_branches:
            self._legend = self._large.show(answer.result, view, self._colours)
        legend = self._legend
        equilibria = branches.result if branches else None
        if equilibria is not None:
            legend = {**legend, **self._large.show_branches(equilibria, view)}
        self._legends["large"].text = text.legend_html(legend)
        size = "×".join(str(grid.count) for grid in answer.call.keywords["vary"].values())
        calm = ", without the noise" * answer.call.omits_noise
        is_last = answer.call == self._passes[-1]
        self._status.text = (
            f"Done: {size} values{calm}." if is_last else f"Coarse: {size} values{calm}. Refining…"
        )
        shown = Shown(answer.result, [view.y] if view.kind == DIAGRAM else None, equilibria)
        if not is_first:
            self.panels["large"].offer(shown, answer.call, self._source.recipe)

    def _receive_member(self, verdict: Answer, orbit: Answer | None, t_end: float | None) -> None:
        if (verdict.call, t_end) != self._member_request:
            return
        self._answers["member"] = verdict
        if verdict.result is None or orbit is None or orbit.result is None:
            self._member.clear()
            self._facts.text = " ".join((orbit or verdict).notes)
            return
        self._facts.text = text.member_facts(verdict.result, has_noise=verdict.call.omits_noise)
        legend = self._member.show(orbit.result, self._model, self._view)
        self._legends["member"].text = text.legend_html(legend)
        self.panels["member"].offer(Shown(orbit.result), orbit.call, self._source.recipe)


def _rounded_window(low: float, high: float) -> tuple[float, float]:
    """Round a window's ends to far less than a pixel, to keep the address and the command short."""
    width = high - low
    if not 0 < width < np.inf:
        return low, high
    decimals = _DIGITS_OF_A_WIDTH - int(np.floor(np.log10(width)))
    return round(low, decimals), round(high, decimals)
