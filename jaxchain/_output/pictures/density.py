"""A cloud of points as an image that is shaded anew for the pixels on which it is drawn.

A bifurcation diagram can have millions of points. As markers they would make a huge file and a
black blot. As an image of fixed size they would blur when the figure is zoomed or printed.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import AxesImage

_LINE_WIDTH = 0.65  # points: the usual thickness of a branch
_BLOCK_SIZE = 1 << 20  # so many values are counted at a time, which bounds the memory
_FULL = 255  # the greatest value of a colour's channel, or of its opacity
_OFF_THE_LEFT = -1  # the pixel of an x that the axis cannot show, such as 0 on a logarithmic one

# A pixel with ink has the opacity `1 - _MAX_TRANSPARENCY * exp(-density / _DENSITY_SCALE)`.
_MAX_TRANSPARENCY = 0.9  # it is below 1 so that a height that is visited only once is still seen
_DENSITY_SCALE = 3.5  # with less, a chaotic band would be too dark to show its structure


class _Layer(NamedTuple):
    """Points of one colour."""

    values: np.ndarray
    colour: np.ndarray
    weight: float


class _Band(NamedTuple):
    """An area of one colour, between a lower and an upper end above each x."""

    ends: np.ndarray
    colour: np.ndarray


class Density(AxesImage):
    """Rows of values, each drawn above its own x with the same amount of ink.

    A cycle spends its ink on a few heights, and is a dark line. Chaos spreads it, and is a band
    in which the often visited heights stand out.
    """

    def __init__(self, axes: Any, x: np.ndarray) -> None:
        super().__init__(axes, origin="lower", interpolation="none")
        self._x = x
        self._layers: list[_Layer] = []
        self._band: _Band | None = None
        # Saving draws a figure more than once, so the last image is kept with its view.
        self._shaded_view: tuple[Any, ...] | None = None
        self._shaded_image: np.ndarray | None = None
        self.set_data(np.zeros((1, 1, 4), np.uint8))  # matplotlib expects an image to have data
        self.set_in_layout(False)

    def add_layer(self, values: np.ndarray, colour: Any, weight: float) -> None:
        """Add points on top of the earlier layers.

        Args:
            values: Row `i` holds the heights above `x[i]`, padded with NaN.
            colour: Their colour.
            weight: The thickness of their lines, relative to the usual one.
        """
        self._layers.append(_Layer(values, _channels(colour), weight))

    def set_band(self, ends: np.ndarray, colour: Any) -> None:
        """Shade, under all layers, from `ends[0, i]` to `ends[1, i]` above each `x[i]`."""
        self._band = _Band(ends, _channels(colour))

    def draw(self, renderer: Any) -> None:
        """Hand the pixels to the renderer as they are, with no resampling."""
        if self.get_visible():
            pixels, left, bottom, _ = self.make_image(renderer, renderer.get_image_magnification())
            context = renderer.new_gc()
            renderer.draw_image(context, left, bottom, pixels)
            context.restore()
        self.stale = False

    def make_image(self, renderer: Any, magnification: float = 1.0, unsampled: bool = False) -> Any:
        """Return RGBA pixels that fill the axes, their left and lower edge, and no transform."""
        axes: Any = self.axes
        box = axes.bbox
        height = max(1, round(box.height * magnification))
        width = max(1, round(box.width * magnification))
        # PostScript has no transparency.
        is_opaque = axes.figure.canvas.get_default_filetype() in ("ps", "eps")
        limits = (axes.get_xlim(), axes.get_ylim())
        scales = (axes.get_xscale(), axes.get_yscale())
        view = (height, width, limits, scales, is_opaque)
        if view != self._shaded_view:
            image = np.zeros((height, width, 4), np.uint8)
            if is_opaque:
                image[:] = np.round(_FULL * np.array([*to_rgb(axes.get_facecolor()), 1]))
            self._shade(image, renderer, magnification)
            self._shaded_view = view
            self._shaded_image = image
        return self._shaded_image, box.x0, box.y0, None

    def _shade(self, image: np.ndarray, renderer: Any, magnification: float) -> None:
        """Paint the band and then each layer into the image."""
        axes: Any = self.axes
        height, width, _ = image.shape
        x_pixels = np.nan_to_num(_fractions(self._x, axes.xaxis) * width, nan=_OFF_THE_LEFT)
        if self._band is not None:
            end_pixels = np.sort(_fractions(self._band.ends, axes.yaxis), axis=0) * height
            opacity = _band_opacity(x_pixels, end_pixels, height, width)
            _paint_over(image, self._band.colour, opacity)
        for layer in self._layers:
            line_width = renderer.points_to_pixels(_LINE_WIDTH * layer.weight) * magnification
            thickness = max(1, round(line_width))
            opacity = _layer_opacity(x_pixels, layer.values, axes.yaxis, (height, width), thickness)
            _paint_over(image, layer.colour, opacity)


def _channels(colour: Any) -> np.ndarray:
    return np.array(to_rgb(colour), np.float32) * _FULL


def _fractions(values: np.ndarray, axis: Any) -> np.ndarray:
    """Return where values fall on an axis's own scale: 0 at its start, and 1 at its end."""
    scale = axis.get_transform()
    low, high = scale.transform(np.array(axis.get_view_interval()))
    return (scale.transform(values.ravel()).reshape(values.shape) - low) / (high - low)


def _nearest(positions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the index of the nearest of the rising `positions` for each target."""
    return np.searchsorted((positions[1:] + positions[:-1]) / 2, targets)


def _band_opacity(
    x_pixels: np.ndarray, end_pixels: np.ndarray, height: int, width: int
) -> np.ndarray:
    """Return full opacity for each pixel whose centre lies between the ends at the nearest x."""
    columns = np.arange(width) + 0.5
    rows = np.arange(height)[:, None] + 0.5
    if x_pixels[0] > x_pixels[-1]:  # the caller has reversed the axis
        x_pixels = x_pixels[::-1]
        end_pixels = end_pixels[:, ::-1]
    is_rising = x_pixels[0] < x_pixels[-1]
    nearest = _nearest(x_pixels, columns) if is_rising else np.zeros(width, int)
    low, high = end_pixels[:, nearest]
    is_between_ends = (rows >= low) & (rows <= high)
    is_within_x = (columns >= x_pixels[0]) & (columns <= x_pixels[-1])
    return (is_between_ends & is_within_x).astype(np.uint8) * _FULL


def _layer_opacity(
    x_pixels: np.ndarray, values: np.ndarray, y_axis: Any, shape: tuple[int, int], thickness: int
) -> np.ndarray:
    """Return the opacity of each pixel of an image of this shape, for lines of so many pixels.

    Rows that fall into one column of pixels are pooled. A column with no row of its own shows the
    nearest pool.
    """
    height, width = shape
    row_columns = np.floor(np.clip(x_pixels, _OFF_THE_LEFT, width))
    pool_columns, pool_of_row = np.unique(row_columns, return_inverse=True)
    ink = _pooled_ink(values, pool_of_row, y_axis, height)

    # Each point is spread over `thickness` pixels. The density is 1 where the ink lies evenly.
    padded = np.pad(ink, ((0, 0), (thickness // 2, (thickness - 1) // 2)))
    density = sum(padded[:, i : i + height] for i in range(thickness)) * (height / thickness)
    transparency = _MAX_TRANSPARENCY * np.exp(-density / _DENSITY_SCALE)
    pool_opacity = np.where(density > 0, _FULL * (1 - transparency), 0).astype(np.uint8)

    columns = np.arange(width)
    opacity = pool_opacity[_nearest(pool_columns, columns)].T
    opacity[:, (columns < pool_columns[0]) | (columns > pool_columns[-1])] = 0
    return opacity


def _pooled_ink(
    values: np.ndarray, pool_of_row: np.ndarray, y_axis: Any, height: int
) -> np.ndarray:
    """Return the share of each pool's ink that falls on each of `height` pixels.

    All rows of a pool have the same amount of ink, and each row shares it among its values.
    """
    rows_in_pool = np.bincount(pool_of_row)
    ink = np.zeros(len(rows_in_pool) * height)
    block_rows = max(1, _BLOCK_SIZE // values.shape[1])
    for first in range(0, len(pool_of_row), block_rows):
        block = values[first : first + block_rows]
        fractions = _fractions(block, y_axis)
        rows, columns = np.nonzero((fractions >= 0) & (fractions < 1))
        ink_per_value = 1 / np.maximum(np.isfinite(block).sum(axis=1), 1)
        bins = pool_of_row[first + rows] * height + (fractions[rows, columns] * height).astype(int)
        ink += np.bincount(bins, ink_per_value[rows], ink.size)
    return (ink.reshape(-1, height) / rows_in_pool[:, None]).astype(np.float32)


def _paint_over(image: np.ndarray, colour: np.ndarray, opacity: np.ndarray) -> None:
    """Lay a colour over an RGBA image, in place, as the image can be large.

    This is the operator "over" of Porter and Duff (1984).
    """
    # NumPy is slow along a short axis, so this works on one channel at a time.
    *channels, alpha = image.reshape(-1, image.shape[-1]).T
    opacity = opacity.ravel()
    if not alpha.any():
        for channel, value in zip(channels, colour.round(), strict=True):
            channel[:] = value
        alpha[:] = opacity
        return
    inked = np.flatnonzero(opacity > 0)
    top_weight = opacity[inked] / np.float32(_FULL)
    under_weight = alpha[inked] / np.float32(_FULL) * (1 - top_weight)
    total_weight = top_weight + under_weight
    for channel, value in zip(channels, colour, strict=True):
        mixture = (top_weight * value + under_weight * channel[inked]) / total_weight
        channel[inked] = mixture.round()
    alpha[inked] = (_FULL * total_weight).round()
