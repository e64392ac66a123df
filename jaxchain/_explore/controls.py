"""The widgets with which a user changes the view."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Button, NumericInput, RadioButtonGroup, Select, Slider

from .._model.model import Model
from .._report.commands import rounded
from .._report.page import title_of
from .text import plain
from .view import BASINS, CHART, DIAGRAM, View, axis_choices, fault_of, kinds_of, usual_span

_TITLES = {DIAGRAM: "Bifurcation diagram", CHART: "Regime chart", BASINS: "Basin map"}
_SLIDER_STEPS = 200
_SLIDER_DIGITS = 12  # Any further digits are only the rounding errors of its steps.
_SAME_VALUE = 1e-11  # A value this near to a slider's, as a share of itself, is the slider's own.
_MOST_SLIDERS = 100  # More make a page sluggish. The others can be set in its address.

Change = Callable[[Callable[[View], View]], None]
"""It is told how the user wants the present view changed."""


class Controls:
    """The choice of the picture and of its axes, and a slider and a box for each value."""

    def __init__(self, model: Model, change: Change, complain: Callable[[str], None]) -> None:
        self._model = model
        self._change = change
        self._complain = complain
        self._is_showing = False
        self._kinds = kinds_of(model)
        self._kind = RadioButtonGroup(
            labels=[_TITLES[kind] for kind in self._kinds], name="kind", align="end"
        )
        self._x = Select(title="across", name="x", width=110)
        self._y = Select(title="upward", name="y", width=110)
        whole = Button(label="Zoom out", name="whole", align="end")
        self._t_end = NumericInput(mode="float", placeholder="automatic", name="t_end", width=110)
        self._watch(self._kind, "active", self._choose_kind)
        self._watch(self._x, "value", lambda name: self._replace(x=name, x_span=None))
        self._watch(self._y, "value", lambda name: self._replace(y=name, y_span=None))
        self._watch(self._t_end, "value", lambda value: self._replace(t_end=value))
        whole.on_click(lambda: self._replace(x_span=None, y_span=None))
        self.bar = row(
            self._kind,
            self._x,
            self._y,
            whole,
            styles={"flex-wrap": "wrap"},
            sizing_mode="stretch_width",
        )

        self._pairs: dict[str, tuple[Slider, NumericInput]] = {}
        own = Button(label="Back to the model's own values", name="own")
        own.on_click(lambda: self._replace(values={}))
        blocks = [
            *self._group("Parameters", list(model.params)),
            *self._group("Initial values", list(model.states)),
        ]
        length = row(plain("Length of the orbit", align="center", width=130), self._t_end)
        self.side = column(*blocks, length, own, width=300)

    def show(self, view: View) -> None:
        """Make all widgets agree with a view."""
        for_x, for_y = axis_choices(self._model, view.kind)
        values = self._model.params | self._model.states | dict(view.values)
        with self._showing():
            self._kind.active = self._kinds.index(view.kind)
            self._x.update(options=for_x, value=view.x)
            self._y.update(options=for_y, value=view.y, visible=bool(view.y))
            self._t_end.value = view.t_end
            for name, (slider, box) in self._pairs.items():
                box.value = value = values[name]
                # An echo of a slider's own value would pull at it while it is being dragged.
                if not math.isclose(slider.value, value, rel_tol=_SAME_VALUE):
                    start, end = min(slider.start, value), max(slider.end, value)
                    slider.update(start=start, end=end, value=value)

    def _group(self, title: str, names: list[str]) -> list[Any]:
        blocks: list[Any] = [plain(title, styles={"font-weight": "bold"})] * bool(names)
        for name in names[:_MOST_SLIDERS]:
            low, high = usual_span(self._model, name)
            slider = Slider(
                start=low,
                end=high,
                value=low,
                step=(high - low) / _SLIDER_STEPS,
                name=f"slider {name}",
            )
            slider.update(title=None, show_value=False, tooltips=False, width=115, align="center")
            box = NumericInput(mode="float", width=90, name=f"box {name}", margin=(1, 5))
            self._watch(slider, "value", functools.partial(self._set, name, is_slid=True))
            self._watch(box, "value", functools.partial(self._set, name, is_slid=False))
            self._pairs[name] = slider, box
            label = plain(title_of(self._model, name), width=65, align="center", margin=(1, 5))
            label.styles = {"overflow-wrap": "anywhere"}
            blocks.append(row(label, slider, box))
        if len(names) > _MOST_SLIDERS:
            blocks.append(plain("To set any other, add &set.NAME=VALUE to the page's address."))
        return blocks

    def _set(self, name: str, value: Any, *, is_slid: bool) -> None:
        if fault := fault_of(self._model, name, value):
            self._change(lambda view: view)  # which puts the last value back into the box
            self._complain(fault)
            return
        value = rounded(value, _SLIDER_DIGITS) if is_slid else value
        self._change(lambda view: view.with_values({name: value}))

    def _choose_kind(self, place: Any) -> None:
        if place in range(len(self._kinds)):
            self._change(
                lambda view: View(
                    self._kinds[place], view.x, view.y, values=view.values, t_end=view.t_end
                )
            )

    def _replace(self, **changes: Any) -> None:
        self._change(lambda view: dataclasses.replace(view, **changes))

    def _watch(self, widget: Any, name: str, act: Callable[[Any], None]) -> None:
        widget.on_change(name, lambda attr, old, new: None if self._is_showing else act(new))

    @contextlib.contextmanager
    def _showing(self) -> Iterator[None]:
        """Mark the changes that are our own, so that they are not taken for the user's."""
        self._is_showing = True
        try:
            yield
        finally:
            self._is_showing = False
