"""The colours of a picture: the caller's where they have chosen some, and else ours."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.colors import to_rgb

from .style import is_set_by_caller

Colour = tuple[float, float, float]
"""Red, green and blue, each from 0 to 1."""

WHITE = (1.0, 1.0, 1.0)
OTHERS = (0.45, 0.45, 0.45)  # the grey of whatever has no colour of its own
MARKER_ZORDER = 4  # markers of equilibria, bifurcations and attractors lie on top of all lines

_INK = "#10243e"  # a dark blue
# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
# Further colours come from this map, which has five hues in four shades each. The stride changes
# the hue at every step, and visits all 20 colours before it repeats one.
_FURTHER_COLOURS = "tab20b"
_FURTHER_STRIDE = 9
_DASHES = ("-", "--", ":", "-.")
_NAMED = {
    # The regimes go from light to dark in even steps, so that a print in grey tells them apart.
    "periodic": "#f7ec6e",
    "undecided": "#c9c9c9",
    "equilibrium": "#56b4e9",
    "heteroclinic": "#cc79a7",
    "chaotic": "#c25200",
    "quasiperiodic": "#00684b",
    "unbounded": "#44287a",
    "failed": "#000000",
    # These are for branches and manifolds.
    "stable": "#0072b2",
    "unstable": "#d55e00",
    "stable cycle": "#007a50",
    "unstable cycle": "#a8479a",
}


class Palette:
    """The colours and dashes of one picture.

    The option `colors` goes first, then the caller's matplotlib settings as they are when the
    palette is made, and then our own colours.

    Attributes:
        foreground: The colour of text, for guide lines and the outlines of markers.
        background: The colour of an empty panel.
        colour_map: For a value that varies continuously.
    """

    def __init__(self, chosen: Mapping[int | str, Any]) -> None:
        self._chosen = chosen
        cycle = list(rcParams["axes.prop_cycle"]) if is_set_by_caller("axes.prop_cycle") else []
        self._callers_cycle = [entry for entry in cycle if "color" in entry]
        self._cycle = self._callers_cycle or [{"color": colour} for colour in _SERIES]
        face_colour = rcParams["axes.facecolor"]
        self.foreground = to_rgb(rcParams["text.color"])
        self.background = WHITE if face_colour == "none" else to_rgb(face_colour)
        self.colour_map = colormaps[rcParams["image.cmap"]]

    def ink(self, state: str = "") -> Colour:
        """Return the colour of the only curve in a panel, which may show this state."""
        for key in (state, 0):
            if key in self._chosen:
                return to_rgb(self._chosen[key])
        if self._callers_cycle:
            return to_rgb(self._callers_cycle[0]["color"])
        if is_set_by_caller("text.color"):
            return self.foreground  # our ink would be lost on a dark ground
        return to_rgb(_INK)

    def lone_line(self, state: str = "") -> dict[str, Any]:
        """Return the keywords of `plot` for the only curve in a panel.

        The dashes are stated, or the curve would take the next ones from the caller's cycle.
        """
        return {"color": self.ink(state), "linestyle": "-"}

    def series(self, number: int) -> Colour:
        """Return the colour of one of several areas. Colours do not repeat soon."""
        if number in self._chosen:
            return to_rgb(self._chosen[number])
        if number < len(self._cycle):
            return to_rgb(self._cycle[number]["color"])
        further = colormaps[_FURTHER_COLOURS]
        return to_rgb(further(_FURTHER_STRIDE * number % further.N))

    def line(self, number: int) -> dict[str, Any]:
        """Return the keywords of `plot` for one of several curves.

        Each time the colours repeat, the dashes change.
        """
        repeats, position = divmod(number, len(self._cycle))
        dashes = self._cycle[position].get("linestyle", "-")
        if repeats:
            first = _DASHES.index(dashes) if dashes in _DASHES else 0
            dashes = _DASHES[(first + repeats) % len(_DASHES)]
        colour = self.series(number if number in self._chosen else position)
        return {"color": colour, "linestyle": dashes}

    def named(self, name: str) -> Colour:
        """Return the colour of a regime, of `"failed"`, or of a kind of branch."""
        return to_rgb(self.chosen_or(name, _NAMED[name]))

    def chosen_or(self, name: str, usual: Any) -> Any:
        """Return the caller's colour for this name as they gave it, or else the usual one."""
        return self._chosen.get(name, usual)

    def tint(self, colour: Any, strength: float) -> Colour:
        """Return a paler colour: the background at a `strength` of 0, and the colour itself at 1.

        The result is opaque, because EPS has no transparency.
        """
        mixture = strength * np.array(to_rgb(colour)) + (1 - strength) * np.array(self.background)
        red, green, blue = mixture.tolist()
        return red, green, blue
