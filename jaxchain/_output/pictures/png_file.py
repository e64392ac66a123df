"""Pixels as a PNG file (W3C, Portable Network Graphics Specification).

Pillow tries five filters on every row, which takes longer than drawing the picture did. A plot is
mostly flat colour, and is as small with no filter at all.
"""

import struct
import zlib

import numpy as np

COMPRESSION_LEVEL = 2
"""It is much quicker than zlib's default, and the files are hardly larger."""

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS_IN_A_CHANNEL = 8
_COLOUR_WITH_ALPHA = 6
_NO_FILTER = b"\0"
_UNIT_IS_METRE = 1
_METRES_PER_INCH = 0.0254


def as_png(pixels: np.ndarray, dpi: float) -> bytes:
    """Return the file for `pixels[row, column, channel]`, which are bytes of RGBA."""
    height, width, _ = pixels.shape
    # The three zeros choose the only compression, the only set of filters, and no interlacing.
    header = struct.pack(">2I5B", width, height, _BITS_IN_A_CHANNEL, _COLOUR_WITH_ALPHA, 0, 0, 0)
    per_metre = round(dpi / _METRES_PER_INCH)
    resolution = struct.pack(">2IB", per_metre, per_metre, _UNIT_IS_METRE)
    compressor = zlib.compressobj(COMPRESSION_LEVEL)
    rows = [compressor.compress(_NO_FILTER + row.tobytes()) for row in pixels]
    image = b"".join([*rows, compressor.flush()])
    chunks = {b"IHDR": header, b"pHYs": resolution, b"IDAT": image, b"IEND": b""}
    return _SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks.items())


def _chunk(kind: bytes, data: bytes) -> bytes:
    checksum = zlib.crc32(data, zlib.crc32(kind))
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", checksum)
