"""The refusal of a kind of model that an analysis cannot serve."""

from ..._errors import InputError
from ..._model.model import Model


def refuse_maps(analysis: str, model: Model, advice: str = "use scan or basins") -> None:
    if model.discrete:
        raise InputError(f"{analysis} does not take maps: {advice}")


def refuse_events(analysis: str, model: Model, advice: str = "use scan or basins") -> None:
    if model._events:
        raise InputError(f"{analysis} does not take events: {advice}")
