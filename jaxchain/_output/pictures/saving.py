"""One picture into several files."""

import functools
import io
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.image import imread, imsave

from ..._storage.atomic import replacing


def save_picture(figure: Figure, paths: Sequence[Path], dpi: float = 300, *, draft: bool = False) -> None:
    """The PDF of a `draft` holds the PNG's pixels, which spares drawing it again and embedding fonts."""

    @functools.cache
    def png() -> bytes:
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi)
        return buffer.getvalue()

    if layout := figure.get_layout_engine():  # once, and without the dry run that each `savefig` would make for it
        layout.execute(figure)
        figure.set_layout_engine(None)
    for path in paths:
        with replacing(path) as scratch:
            if path.suffix.lower() == ".png":
                scratch.write_bytes(png())
            elif path.suffix.lower() == ".pdf" and draft:
                imsave(scratch, imread(io.BytesIO(png())), format="pdf", dpi=dpi)
            else:
                figure.savefig(scratch, dpi=dpi)
