"""What the caller asks of a picture's appearance.

The options are checked apart from the drawing, so that a slip is refused before a long run.
"""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._categories import Regime
from ..._errors import InputError, finite_number, positive_number, unknown_name_error
from ..._memory import require_memory

COLUMN_WIDTHS = {1: 3.35, 2: 7.0}  # inches: 85 and 178 mm, which most journals take
OTHER_PANELS = ("exponents", "separation", "shares", "resilience", "probability", "waiting")
"""The panels that show no state."""

ALL = ""  # in place of a panel's name, for a general option: one for the panels of all states

_SCALES = ("linear", "log", "symlog")
_COLOURED_THINGS = (
    *(regime.name for regime in Regime),
    *("failed", "stable", "unstable", "stable cycle", "unstable cycle"),
    *("fold", "transcritical", "pitchfork", "Hopf", "subcritical Hopf"),
    *("fold of cycles", "period doubling"),
)
_MIN_INCHES = 1  # no axes fit a smaller figure
_MAX_INCHES = 200  # PDF has no larger page
_MIN_DPI = 10  # with less, a letter is smaller than a pixel
_MAX_DPI = 2400  # four times the resolution of a journal's figure; more is likely a slip
_BYTES_PER_PIXEL = 24  # the canvas, the shaded layers of a diagram, and the copy that is compressed

Limits = tuple[float | None, float | None]
"""The lower and the upper limit of an axis. One that is None is left to the picture."""

_Check = Callable[[str, Any], Any]
"""It takes an option's name and value. It returns the value in its plain form, or raises."""


@dataclass(frozen=True)
class AxisLook:
    """The options for one axis of one panel. None leaves a choice to the picture."""

    label: str | None
    scale: str | None
    limits: Limits | None


@dataclass(frozen=True)
class Look:
    """The checked options of `plot`, which explains them. None leaves a choice to the picture.

    The options of the vertical axes are mappings from a panel's name, or from `ALL`.
    """

    title: str | None = None
    size: tuple[float, float | None] | None = None
    dpi: float | None = None
    xlabel: str | None = None
    xlim: Limits | None = None
    xscale: str | None = None
    ylabel: Mapping[str, str] = field(default_factory=dict)
    ylim: Mapping[str, Limits] = field(default_factory=dict)
    yscale: Mapping[str, str] = field(default_factory=dict)
    colours: Mapping[int | str, Any] = field(default_factory=dict)
    """By the number of a curve or an attractor, or by the name of a regime or a state."""
    journal: int | None = None
    legend: bool = True

    def of_x_axis(self, *, has_label: bool = True) -> AxisLook:
        """Return the options of a horizontal axis. One that has no label gets none."""
        return AxisLook(self.xlabel if has_label else None, self.xscale, self.xlim)

    def of_y_axis(self, panel: str, *, takes_general: bool = True) -> AxisLook:
        """Return the options that name this panel, and else the general ones if it takes them."""

        def chosen(by_panel: Mapping[str, Any]) -> Any:
            general = by_panel.get(ALL) if takes_general else None
            return by_panel.get(panel, general)

        return AxisLook(chosen(self.ylabel), chosen(self.yscale), chosen(self.ylim))


def checked_look(states: Collection[str], **given: Any) -> Look:
    """Check the keywords of `plot`, and return them as a `Look`.

    Args:
        states: The model's states, which options may name.
        **given: The keywords. One that is None or missing is left to the picture.
    """

    def optional(name: str, check: _Check) -> Any:
        return None if given.get(name) is None else check(name, given[name])

    def by_panel(name: str, check: _Check) -> dict[str, Any]:
        return _checked_by_panel(name, given.get(name), check, states)

    look = Look(
        title=optional("title", _checked_text),
        size=optional("size", _checked_size),
        dpi=optional("dpi", _checked_dpi),
        xlabel=optional("xlabel", _checked_text),
        xlim=optional("xlim", _checked_limits),
        xscale=optional("xscale", _checked_scale),
        ylabel=by_panel("ylabel", _checked_text),
        ylim=by_panel("ylim", _checked_limits),
        yscale=by_panel("yscale", _checked_scale),
        colours=_checked_colours(given.get("colors"), states),
        journal=optional("journal", _checked_columns),
        legend=bool(given.get("legend", True)),
    )
    _require_limits_on_scale("xlim", look.of_x_axis())
    for panel in {*look.ylim, *look.yscale}:
        _require_limits_on_scale("ylim", look.of_y_axis(panel))
    if look.size and look.dpi:
        width, height = look.size
        require_pixels((width, height or _MIN_INCHES), look.dpi)
    return look


def require_pixels(size: Sequence[float], dpi: float) -> None:
    """Refuse a picture of this size in inches if its pixels would not fit in memory."""
    width, height = size
    what = f"a picture of {width * dpi:,.0f} by {height * dpi:,.0f} pixels"
    require_memory(width * height * dpi**2 * _BYTES_PER_PIXEL, "lower its size or dpi", what)


def _checked_by_panel(
    name: str, value: Any, check: _Check, states: Collection[str]
) -> dict[str, Any]:
    """Return an option of the vertical axes as a mapping, even if it is one value for all."""
    if value is None:
        return {}
    by_panel = value if isinstance(value, Mapping) else {ALL: value}
    panels = [*states, *OTHER_PANELS]
    for panel in by_panel:
        if panel != ALL and panel not in panels:
            raise unknown_name_error(f"panel in {name}:", panel, panels)
    return {panel: check(name, option) for panel, option in by_panel.items()}


def _checked_text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r}")
    return value


def _checked_pair(name: str, value: Any, form: str) -> tuple[Any, Any]:
    """Return the two items of a sequence. `form` tells the user what they should be."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise InputError(f"{name} must be {form}, not {value!r}")
    first, second = value
    return first, second


def _checked_size(name: str, value: Any) -> tuple[float, float | None]:
    """Return the width and the height in inches. A single number is the width."""
    if isinstance(value, numbers.Real):
        value = (value, None)
    width, height = _checked_pair(name, value, "(width, height) in inches")
    width = positive_number(name, width)
    if height is not None:
        height = positive_number(name, height)
    if not all(_MIN_INCHES <= side <= _MAX_INCHES for side in (width, height or width)):
        raise InputError(
            f"{name} is in inches, and each side must lie between {_MIN_INCHES} and {_MAX_INCHES}"
        )
    return width, height


def _checked_dpi(name: str, value: Any) -> float:
    dpi = finite_number(name, value)
    if not _MIN_DPI <= dpi <= _MAX_DPI:
        raise InputError(f"{name} must lie between {_MIN_DPI} and {_MAX_DPI}, not {dpi:g}")
    return dpi


def _checked_limits(name: str, value: Any) -> Limits:
    """Return two limits that differ. They may be in either order, to turn an axis round."""
    ends = _checked_pair(name, value, "(low, high)")
    low, high = (None if end is None else finite_number(name, end) for end in ends)
    if low is not None and low == high:
        raise InputError(f"{name} is empty, as both its ends are {low:g}")
    return low, high


def _checked_scale(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in _SCALES:
        raise unknown_name_error(name, value, _SCALES)
    return value


def _checked_columns(name: str, value: Any) -> int:
    if not isinstance(value, numbers.Integral) or int(value) not in COLUMN_WIDTHS:
        raise InputError(f"{name} is the width in columns, 1 or 2, not {value!r}")
    return int(value)


def _checked_colours(given: Any, states: Collection[str]) -> dict[int | str, Any]:
    """Return a colour, a sequence of them or a mapping as a mapping from numbers and names."""
    if given is None:
        return {}
    from matplotlib.colors import is_color_like

    if isinstance(given, Mapping):
        colours = dict(given)
    elif isinstance(given, str) or not hasattr(given, "__len__") or is_color_like(given):
        colours = {0: given}
    else:
        colours = dict(enumerate(given))
    names = [*_COLOURED_THINGS, *states]
    for key, colour in colours.items():
        if not isinstance(key, numbers.Integral) and key not in names:
            raise unknown_name_error("thing to colour:", key, names)
        if not is_color_like(colour):
            raise InputError(
                f"{colour!r} is no colour: write a name such as 'navy', or a code such as '#0072b2'"
            )
    return colours


def _require_limits_on_scale(name: str, axis: AxisLook) -> None:
    """Refuse limits that a logarithmic axis cannot show."""
    if axis.scale == "log" and any(end is not None and end <= 0 for end in axis.limits or ()):
        raise InputError(f"{name} must be above zero on a logarithmic axis")
