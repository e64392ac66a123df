"""The words on the page. A model's own texts are never read as HTML or as TeX."""

import html
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from bokeh.models import Div

from .._categories import REMEDIES, Regime, Status, UndecidedReason
from .._model.model import Model
from .._output.pictures.palette import Colour
from .._output.reading import state_names
from .._report.page import title_of

if TYPE_CHECKING:
    import xarray as xr

_TEX_DELIMITER = re.compile(r"[$\\]")
_WORD_JOINER = "\u2060"  # which has no width


def plain(text: str = "", **options: Any) -> Div:
    """Return a block that shows its text exactly as it is."""
    return Div(text=text, render_as_text=True, disable_math=True, **options)


def axis_label(model: Model, name: str) -> str:
    return without_tex(title_of(model, name))


def without_tex(text: str) -> str:
    """Break up all that Bokeh could take for TeX, where it cannot be told not to."""
    return _TEX_DELIMITER.sub(lambda found: found[0] + _WORD_JOINER, text)


def css_colour(colour: Colour) -> str:
    return "#" + "".join(f"{round(255 * part):02x}" for part in colour)


def legend_html(entries: Mapping[str, Colour]) -> str:
    spans = []
    for name, colour in entries.items():
        style = f"background:{css_colour(colour)};border:1px solid #888"
        swatch = f'<span style="{style}">&emsp;</span>'
        spans.append(f'<span style="white-space:nowrap">{swatch}&nbsp;{html.escape(name)}</span>')
    return " &ensp; ".join(spans)


def member_facts(found: "xr.Dataset", *, has_noise: bool) -> str:
    """Say what a member's long run is: its regime, period, exponents and surviving species."""
    status = Status(found["status"].item())
    regime = Regime(found["regime"].item())
    lead = "Without its noise, the regime" if has_noise else "The regime"
    sentences = [f"{lead} is {regime.name}."]
    if status not in (Status.ok, Status.diverged):
        sentences.append(f"The run ended with the status {status.name}.")
    elif remedy := REMEDIES.get(UndecidedReason(found["undecided_reason"].item())):
        sentences = [f"{lead} is undecided, {remedy}."]
    if np.isfinite(period := found["period"].item()):
        sentences.append(f"The period is {period:.6g}.")
    exponents = found["exponents"].values
    if not np.isnan(exponents).all():
        sentences.append(f"Exponents: {', '.join(f'{each:z.3g}' for each in exponents)}.")
    if found.attrs["positive"] != "[]" and regime not in (Regime.undecided, Regime.unbounded):
        names = np.array(state_names(found))
        is_extinct = found["extinct"].values
        sentences.append(f"Surviving: {', '.join(names[~is_extinct]) or 'none'}.")
        sentences += [f"Extinct: {', '.join(names[is_extinct])}."] * bool(is_extinct.any())
    return " ".join(sentences)
