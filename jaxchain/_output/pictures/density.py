"""A cloud of points as an image that is shaded anew for the pixels on which it is drawn."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage

_DOT = 0.65  # points: the thickness of a branch
_BLOCK = 1 << 20  # values at a time, which bounds the memory


class Density(AxesImage):
    """Row `i` of `values`, padded with NaN, is drawn above `x[i]`. Each row gets the same amount of ink.

    So a cycle is a dark line, and chaos a band in which the often visited heights stand out.
    """

    def __init__(self, axes: Any, x: np.ndarray, values: np.ndarray, colour: str, weight: float) -> None:
        super().__init__(axes, origin="lower", interpolation="none")
        self._columns, self._column = np.unique(x, return_inverse=True)
        self._values, self._colour = values, np.array(to_rgb(colour)) * 255
        self._weight = weight
        self._drawn: tuple[Any, np.ndarray] | None = None
        self.set_data(np.zeros((1, 1, 4), np.uint8))
        self.set_in_layout(False)

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        axes: Any = self.axes
        box = axes.bbox
        shape = max(1, round(box.height * magnification)), max(1, round(box.width * magnification))
        view = (shape, axes.get_xlim(), axes.get_ylim(), axes.get_xscale(), axes.get_yscale())
        if self._drawn is None or self._drawn[0] != view:
            dot = max(1, round(renderer.points_to_pixels(_DOT * self._weight) * magnification))
            self._drawn = view, self._shaded(*shape, dot)
        return self._drawn[1], box.x0, box.y0, None

    def _check_unsampled_image(self) -> bool:
        return False  # there is no image until the pixels are known

    def _shaded(self, height: int, width: int, dot: int) -> np.ndarray:
        axes: Any = self.axes
        across = _fractions(self._columns, axes.xaxis, axes.get_xlim()) * width
        # Values that share a pixel are pooled, and a pixel with none of its own shows the nearest.
        pixels, slot = np.unique(np.floor(np.clip(np.nan_to_num(across, nan=-1), -1, width)), return_inverse=True)
        nearest = np.searchsorted((pixels[1:] + pixels[:-1]) / 2, np.arange(width))
        slot = slot[self._column]
        ink = np.zeros(len(pixels) * height)
        step = max(1, _BLOCK // self._values.shape[1])
        for first in range(0, len(slot), step):
            values = self._values[first : first + step]
            up = _fractions(values, axes.yaxis, axes.get_ylim())
            rows, _ = seen = np.nonzero((up >= 0) & (up < 1))
            share = 1 / np.maximum(np.isfinite(values).sum(axis=1), 1)
            ink += np.bincount(slot[first + rows] * height + (up[seen] * height).astype(int), share[rows], ink.size)
        ink = (ink.reshape(-1, height) / np.bincount(slot)[:, None]).astype(np.float32)
        padded = np.pad(ink, ((0, 0), (dot // 2, (dot - 1) // 2)))
        density = sum(padded[:, i : i + height] for i in range(dot)) * (height / dot)  # 1 if spread evenly
        alpha = np.where(density > 0, 255 * (1 - 0.9 * np.exp(-density / 3.5)), 0).astype(np.uint8)
        image = np.empty((height, width, 4), np.uint8)
        image[..., :3], image[..., 3] = self._colour, alpha[nearest].T
        image[:, (np.arange(width) < pixels[0]) | (np.arange(width) > pixels[-1]), 3] = 0
        return image


def _fractions(values: np.ndarray, axis: Any, limits: tuple[float, float]) -> np.ndarray:
    """Where values fall between an axis's limits, on its own scale."""
    scale = axis.get_transform()
    low, high = scale.transform(np.array(limits))
    return (scale.transform(values.ravel()).reshape(values.shape) - low) / (high - low)
