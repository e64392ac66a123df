"""The view of `simulate`: time series, phase portraits and final states."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import InputError
from ..reading import by_member, category_names, state_names
from ..spelling import format_number
from ..tables.base import distinct, member_columns, rows_of, spreadsheet_cells
from ..view import Outline, PictureData, PictureKind, StateLayout, View
from .shared.derivatives import derivative_lines, derivative_titles
from .shared.members import by_state
from .shared.regimes import require_room_for_overlay

if TYPE_CHECKING:
    import xarray as xr

    from ..pictures.axes import VariedAxis
    from ..pictures.canvas import Canvas

_OF_TRAJECTORIES = ("series", "phase", "sensitivity", "cobweb")


class SimulateView(View):
    """Shows each member's trajectory or, without samples, its final state."""

    per_state = ("final", "trajectory", "final_derivative", "trajectory_derivative")

    def rows(self, result: "xr.Dataset") -> Iterator[list[Any]]:
        """Yield a row for each member and time."""
        columns = [*member_columns(result), ("status", category_names(result["status"]))]
        names, times, values = _values_in_time(result)
        yield distinct([*(title for title, _ in columns), "time", *names])
        for member, member_times, states in zip(rows_of(columns), times, values, strict=True):
            for time, state in zip(member_times, states, strict=True):
                yield [*member, float(time), *spreadsheet_cells(state)]

    def summary(self, result: "xr.Dataset") -> dict[str, Any]:
        """Give the final state of a single member."""
        if result["status"].size > 1:
            return {}
        member = {"final": by_state(result, result["final"].values)}
        if "final_derivative" in result:
            titles = derivative_titles(state_names(result), result)
            slopes = result["final_derivative"].values.ravel().tolist()
            member["derivatives"] = {
                title: slope if np.isfinite(slope) else None
                for title, slope in zip(titles, slopes, strict=True)
            }
        return {"member": member}

    def summary_lines(self, result: "xr.Dataset") -> list[str]:
        """Print the final state of a single member."""
        if result["status"].size > 1:
            return []
        lines = [f"final: {format_number(by_state(result, result['final'].values))}"]
        if "final_derivative" in result:
            slopes = result["final_derivative"].values
            lines += derivative_lines("derivatives of {} by", state_names(result), slopes, result)
        return lines

    def outline(self, result: "xr.Dataset", axes: "list[VariedAxis]") -> Outline:
        """Describe a result. A trajectory of which one time was selected is no longer one."""
        outline = super().outline(result, axes)
        if "time" in result.dims:
            return outline
        variables = [name for name in outline.variables if name != "trajectory"]
        return dataclasses.replace(outline, variables=variables)

    def pictures(self, outline: Outline) -> list[PictureKind]:
        """Offer the trajectories if they were sampled, and the final states along varied axes."""
        pictures = []
        if "trajectory" in outline.variables:
            if "separation" in outline.variables and outline.is_overlaid and not outline.axes:
                pictures.append(PictureKind("sensitivity", _sensitivity, StateLayout.panel_each))
            pictures.append(PictureKind("series", _series, StateLayout.panel_each))
            pictures.append(PictureKind("phase", _phase_portrait, StateLayout.axis_each))
            if "graph_next" in outline.variables:
                pictures.append(PictureKind("cobweb", _cobweb))
        if len(outline.axes) == 1 and not outline.is_overlaid:
            pictures.append(PictureKind("final", _final_states, StateLayout.panel_each))
        elif len(outline.axes) == 2 and not outline.is_overlaid:
            pictures.append(PictureKind("final", _final_chart))
        return pictures

    def choose_picture(self, analysis: str, outline: Outline, kind: str | None) -> PictureKind:
        """Choose as every view does, but say so if it is the samples that are missing."""
        if "trajectory" not in outline.variables:
            require_room_for_overlay(outline)
            if kind in _OF_TRAJECTORIES or not self.pictures(outline):
                raise InputError("there is no trajectory to draw: simulate with samples")
        if kind == "cobweb" and "graph_next" not in outline.variables:
            raise InputError(
                "a cobweb needs a map of one state that does not depend on time, "
                "and at most 200 members"
            )
        return super().choose_picture(analysis, outline, kind)


def _values_in_time(result: "xr.Dataset") -> tuple[list[str], np.ndarray, np.ndarray]:
    """Return the quantities' names, `times[member, time]` and `values[member, time, quantity]`.

    The quantities are the states, and then any auxiliary quantities of an XPPAUT file.
    """
    if "trajectory" in result:
        if "time" not in result.dims:
            result = result.assign(trajectory=result["trajectory"].expand_dims("time"))
        values = by_member(result, "trajectory", "time", "state")
        times = np.broadcast_to(result["time"].values, values.shape[:2])
        auxiliary = "aux_trajectory"
    else:
        values = by_member(result, "final", "state")[:, None]
        times = by_member(result, "t_reached")[:, None]
        auxiliary = "aux_final"
    names = state_names(result)
    derivative = f"{'trajectory' if 'trajectory' in result else 'final'}_derivative"
    if derivative in result:
        names += derivative_titles(names, result)
        slopes = by_member(result, derivative, ...).reshape(*values.shape[:2], -1)
        values = np.concatenate([values, slopes], axis=2)
    if auxiliary in result:
        names += np.atleast_1d(result["aux"].values).tolist()
        more_values = by_member(result, auxiliary, ...).reshape(*values.shape[:2], -1)
        values = np.concatenate([values, more_values], axis=2)
    return names, times, values


def _series(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import trajectories

    trajectories.time_series(canvas, data.result, data.states, separation=False)


def _sensitivity(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import trajectories

    trajectories.time_series(canvas, data.result, data.states, separation=True)


def _phase_portrait(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import trajectories

    trajectories.phase_portrait(canvas, data.result, data.states)


def _cobweb(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import cobweb

    cobweb.cobweb(canvas, data.result, data.states[0])


def _final_states(canvas: "Canvas", data: PictureData) -> None:
    from ..pictures import trajectories

    trajectories.final_states(canvas, data.result, data.axes[0], data.states)


def _final_chart(canvas: "Canvas", data: PictureData) -> None:
    """Shade the plane of two varied values by the final value of the first state."""
    from ..pictures import chart

    state = data.states[0]
    final = data.result["final"].sel(state=state)
    label = f"{canvas.words.quantity(state)} at the end"
    chart.value_chart(canvas, final, data.axes[0], data.axes[1], label)


VIEW = SimulateView()
