"""The refusal of a kind of model that an analysis cannot serve."""

from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ..._model.model import Model


def refuse_maps(analysis: str, model: Model, advice: str = "use scan or basins") -> None:
    if model.discrete:
        raise InputError(f"{analysis} does not take maps: {advice}")


def refuse_events(analysis: str, model: Model, advice: str = "use scan or basins") -> None:
    if model._events:
        raise InputError(f"{analysis} does not take events: {advice}")


def refuse_noise(analysis: str, model: Model, advice: str = "") -> None:
    if model._noise:
        calm = "leave the noise out, with model.without_noise() or --no-noise"
        raise InputError(
            f"{analysis} does not take noise: {f'{advice}, or ' if advice else ''}{calm}"
        )


def refuse_delays(analysis: str, model: Model, advice: str = "use scan or branches") -> None:
    if model._delays:
        raise InputError(f"{analysis} does not take delays: {advice}")


def refuse_keywords_of_noise(shared: Mapping[str, Any], paths: int | None) -> None:
    """Refuse what would be ignored for a model without noise. A seed does no harm."""
    for name, value in {"paths": paths, "dt": shared["dt"]}.items():
        if value is not None:
            raise InputError(f"{name} is for a model with noise, and this one has none")
