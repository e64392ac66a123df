"""Our own PNG files, read back by Pillow."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from jaxchain._output.pictures.png_file import as_png


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 300), st.integers(1, 300), st.integers(30, 2400))
def test_pixels_and_resolution_come_back(height, width, dpi):
    pixels = np.random.default_rng(dpi).integers(256, size=(height, width, 4), dtype=np.uint8)
    Image.open(io.BytesIO(as_png(pixels, dpi))).verify()  # which checks every checksum
    image = Image.open(io.BytesIO(as_png(pixels, dpi)))
    assert np.array_equal(np.asarray(image), pixels)
    assert image.info["dpi"] == pytest.approx((dpi, dpi), abs=0.02)
