"""From a result to what is painted: a colour for each of its members, and a legend."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._categories import Regime, Status
from .._output.attractors import REASONS, attractor_names
from .._output.pictures.palette import Colour, Palette
from .._output.reading import state_names

if TYPE_CHECKING:
    import xarray as xr

_PALETTE = Palette({})
_DIMMED = 0.55  # A regime with an extinct species has this share of its colour, mixed with white.
_DENSITY_POWER = 0.6  # as in the figures, so that a shallow well shows too

_ROWS = 320  # of a diagram's image. The plot has a few more pixels, so that none is dropped.
_LEAST_COLUMNS = 200  # With fewer, the dots of a coarse pass would be dashes.

_SAME_ATTRACTOR = 0.15
"""Two attractors of one kind get one colour if their means differ by less than this share of their
sizes. That allows for the scatter of a chaotic mean, and for a small move of a slider."""

_MOST_REMEMBERED = (
    24  # attractors, after which the one that was seen longest ago gives up its colour
)

_COLOURS_OF_REASONS = {"unbounded": "unbounded", "undecided": "undecided", "failed": "failed"}


class Painting(NamedTuple):
    """An image `[y, x]` of packed colours, and what each colour means."""

    image: np.ndarray
    legend: dict[str, Colour]


def regimes(result: "xr.Dataset") -> Painting:
    """Paint the members of a scan or a chart by their regimes."""
    has_failed = ~np.isin(result["status"].values, (Status.ok, Status.diverged, Status.stopped))
    has_lost = result["extinct"].values.any(axis=-1)
    codes = np.where(has_failed, -1, 2 * result["regime"].values + has_lost)
    distinct, places = np.unique(codes, return_inverse=True)
    legend = {}
    for code in distinct.tolist():
        name = "failed" if code < 0 else Regime(code // 2).name
        colour = _PALETTE.named(name)
        is_dimmed = code >= 0 and code % 2 == 1
        legend[name + ", with an extinction" * is_dimmed] = (
            _PALETTE.tint(colour, _DIMMED) if is_dimmed else colour
        )
    return Painting(_as_image(_packed(np.array([*legend.values()]))[places]), legend)


def dots(
    members: np.ndarray, values: np.ndarray, n_members: int, window: tuple[float, float]
) -> Painting:
    """Paint a dot for each value in its member's column. A browser is slow to draw so many."""
    columns = max(_LEAST_COLUMNS // n_members, 1) | 1
    rows = np.floor((values - window[0]) / (window[1] - window[0]) * _ROWS)
    is_inside = (rows >= 0) & (rows < _ROWS)
    image = np.zeros((_ROWS, n_members * columns), np.uint32)
    places = members[is_inside] * columns + columns // 2
    image[rows[is_inside].astype(int), places] = _packed(np.array(_PALETTE.ink()))
    return Painting(image, {})


def density(result: "xr.Dataset", state: str) -> Painting:
    """Paint a state's density along a parameter, as a share of its peak at each value."""
    values = result["density"].sel(state=state).values
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(values / values.max(axis=1, keepdims=True)) ** _DENSITY_POWER
    ink = _PALETTE.series(0)
    return Painting(
        _as_image(_packed(1 - shares[..., None] * (1 - np.array(ink)))), {"density": ink}
    )


@dataclass
class _Known:
    kind: str
    mean: np.ndarray
    number: int


class AttractorColours:
    """Gives an attractor the same colour in every basin map, whatever number it has there."""

    def __init__(self) -> None:
        self._known: list[_Known] = []

    def paint(self, result: "xr.Dataset") -> Painting:
        kinds = [next(filter(None, column), "") for column in attractor_names(result).T]
        cases = [dim for dim in result["attractor_exists"].dims if dim != "attractor"]
        means = result["attractor_mean"].median(cases) if cases else result["attractor_mean"]
        sizes = np.fmax(abs(result["attractor_min"].values), abs(result["attractor_max"].values))
        scale = np.fmax.reduce(sizes.reshape(-1, len(state_names(result))), initial=0)
        numbers = self._numbers(kinds, means.values, np.where(scale > 0, scale, 1))

        state = state_names(result)[0]
        entries = [
            (f"{number + 1}: {kind} ({state} ≈ {mean[0]:z.3g})", _PALETTE.series(number))
            for number, kind, mean in zip(numbers, kinds, means.values, strict=True)
        ]
        # The reasons are negative, and so count from the end.
        for reason in sorted(REASONS):
            name = _COLOURS_OF_REASONS.get(reason.name)
            entries.append((REASONS[reason], _PALETTE.named(name) if name else (1.0, 1.0, 1.0)))
        labels = result["label"].values
        colours = _packed(np.array([colour for _, colour in entries]))
        return Painting(
            _as_image(colours[labels]), dict(entries[i] for i in np.unique(labels % len(entries)))
        )

    def _numbers(self, kinds: list[str], means: np.ndarray, scale: np.ndarray) -> list[int]:
        """Match the nearest pairs first, and give each other attractor a colour that is free."""
        pairs = sorted(
            (abs((mean - known.mean) / scale).max(), i, known.number)
            for i, (kind, mean) in enumerate(zip(kinds, means, strict=True))
            for known in self._known
            if known.kind == kind and known.mean.shape == mean.shape
        )
        numbers: dict[int, int] = {}
        for distance, i, number in pairs:
            if distance < _SAME_ATTRACTOR and i not in numbers and number not in numbers.values():
                numbers[i] = number
        older = [known for known in self._known if known.number not in numbers.values()]
        older = older[: max(_MOST_REMEMBERED - len(kinds), 0)]
        taken = {*numbers.values(), *(known.number for known in older)}
        free = (number for number in range(len(taken) + len(kinds)) if number not in taken)
        ordered = [numbers[i] if i in numbers else next(free) for i in range(len(kinds))]
        self._known = [*map(_Known, kinds, means, ordered), *older]
        return ordered


def _packed(colours: np.ndarray) -> np.ndarray:
    """Turn red, green and blue along the last axis into one opaque pixel."""
    with_alpha = np.concatenate([colours, np.ones_like(colours[..., :1])], axis=-1)
    return (with_alpha * 255).round().astype(np.uint8).view(np.uint32)[..., 0]


def _as_image(by_member: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.atleast_2d(by_member.T))
