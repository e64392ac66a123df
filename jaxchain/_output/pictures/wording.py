"""What a picture calls things. All text that this module returns is in matplotlib's markup."""

import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from matplotlib import font_manager, rcParams

from ..._model.notation import symbol_of
from ..reading import json_attribute, member_labels, varied_coordinates

if TYPE_CHECKING:
    import xarray as xr

# Only so many members' labels are searched for rare letters, as a table may have millions of rows.
_MAX_LABELS_SEARCHED = 1000
_REGULAR_WEIGHT = 400  # of a font that is neither light nor bold
_CACHED_FONTS = 8  # few, as the set of a Chinese font's letters is large


def literal(text: object) -> str:
    """Escape text so that it shows as it is typed.

    Matplotlib would read what stands between two dollar signs as mathematics.
    """
    return str(text).replace("$", r"\$")


@dataclass(frozen=True)
class Wording:
    """The names and units of a model's states and parameters, as a picture shows them."""

    labels: Mapping[str, str] = field(default_factory=dict)
    """What the model's author calls a state, a parameter or the time `t`."""
    units: Mapping[str, str] = field(default_factory=dict)
    fonts: tuple[str, ...] = ()
    """The names of fonts for the letters that the usual font lacks."""

    @classmethod
    def of(cls, result: "xr.Dataset", *other_texts: str) -> "Wording":
        """Read the wording of a result. The fonts also cover `other_texts`, such as a title."""
        labels = dict(json_attribute(result, "labels"))
        units = dict(json_attribute(result, "units_of"))
        texts = [*other_texts, *labels.values(), *units.values()]
        texts.append(str(result.attrs.get("model", "")))
        texts += [*json_attribute(result, "states"), *json_attribute(result, "parameters")]
        for name in member_labels(result):
            texts.append(name)
            texts += map(str, result[name].values.flat[:_MAX_LABELS_SEARCHED])
        if result.attrs.get("discrete") and "t" not in units:
            labels.setdefault("t", "iteration")
        return cls(labels, units, _fallback_fonts(texts))

    def name(self, name: str) -> str:
        """Return the label of a state or a parameter, or else its symbol, such as α for `alpha`."""
        if name in self.labels:
            return literal(self.labels[name])
        stem, subscript = symbol_of(name)
        if not subscript:
            return literal(stem)
        if self.fonts:
            # A line with mathematics in it is set in one font alone, and would lose rare letters.
            return literal(name)
        return rf"$\mathregular{{{stem}_{{{subscript}}}}}$"

    def quantity(self, name: str) -> str:
        """Return the name of a state or a parameter with its unit, as an axis shows it."""
        return self._with_unit(self.name(name), name)

    def varied(self, coord: "xr.DataArray", *, with_unit: bool = False) -> str:
        """Return the name of the varied parameter or initial value that a coordinate holds."""
        name = str(coord.attrs.get("long_name", coord.name))
        text = self.name(name)
        if coord.attrs.get("role") == "initial value":
            text = f"initial {text}" if name in self.labels else f"{text}(0)"
        return self._with_unit(text, name) if with_unit else text

    def time(self) -> str:
        """Return the label of an axis of time."""
        return self._with_unit(literal(self.labels.get("t", "time")), "t")

    def rate(self, text: str) -> str:
        """Add the unit to the label of a quantity that is per unit of time."""
        return f"{text} (1/{literal(self.units['t'])})" if "t" in self.units else text

    def title(self, result: "xr.Dataset") -> str:
        """Return the model's name, and the labels and varied values that all members share."""
        model = literal(result.attrs.get("model", ""))
        parts = [] if model == "<lambda>" else [model]
        for name in member_labels(result):
            if result[name].size == 1:
                parts.append(literal(result[name].item()))
        for name in varied_coordinates(result):
            if result[name].size == 1:
                parts.append(f"{self.varied(result[name])} = {result[name].item():.6g}")
        return ", ".join(filter(None, parts))

    def _with_unit(self, text: str, name: str) -> str:
        return f"{text} ({literal(self.units[name])})" if name in self.units else text


def _fallback_fonts(texts: Iterable[str]) -> tuple[str, ...]:
    """Return installed fonts for the letters, such as Chinese ones, that the usual font lacks."""
    letters = "".join(text for text in texts if not text.isascii())
    missing = {ord(letter) for letter in letters if letter.isprintable()}
    if not missing:
        return ()
    usual = font_manager.FontProperties(family=rcParams["font.family"][:1])
    missing -= _letters_in(font_manager.findfont(usual))
    names = []
    for font in _plain_fonts():
        if not missing:
            break
        if missing & _letters_in(font.fname):
            names.append(font.name)
            missing -= _letters_in(font.fname)
    return tuple(names)


def _plain_fonts() -> list[font_manager.FontEntry]:
    """Return the installed fonts that are upright and regular, with the sans-serif ones first."""
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        # The font "Last Resort" claims every letter, but has only a placeholder for each.
        if font.style == "normal" and font.weight == _REGULAR_WEIGHT and "Last" not in font.name
    ]
    return sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name))


@functools.lru_cache(_CACHED_FONTS)
def _letters_in(font_file: str) -> frozenset[int]:
    """Return the code points that a font has."""
    try:
        return frozenset(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # the file has been removed since matplotlib listed it
        return frozenset()
