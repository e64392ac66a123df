"""`explore`: starting the explorer from Python or from a notebook."""

import html
import os
import sys
import webbrowser
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from .._errors import InputError, import_extra, whole_number
from .._model.loading import as_model
from .._model.model import Model

if TYPE_CHECKING:
    from .._report.plan import ModelRecipe

_HIGHEST_PORT = 65_535
_FRAME_HEIGHT = 900


class Explorer:
    """A running explorer. A notebook shows it in the cell.

    Attributes:
        url: The address of its page, with the token that opens it.
    """

    def __init__(
        self,
        load: Callable[[], Model],
        recipe: "ModelRecipe | None",
        port: int,
        shared: Mapping[str, Any],
    ) -> None:
        if whole_number("port", port, 0) > _HIGHEST_PORT:
            raise InputError(f"port must be at most {_HIGHEST_PORT}")
        import_extra("bokeh", "explore", "the explorer")
        from .._runner.settings import make_settings
        from .server import Server
        from .source import Source

        make_settings(shared)  # which refuses a bad keyword now, and not on the page
        self._server = Server(Source(load, recipe), port, shared)
        self.url = self._server.url

    def close(self) -> None:
        """Stop serving the page."""
        self._server.close()

    def __enter__(self) -> "Explorer":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Explorer at {self.url}>"

    def _repr_html_(self) -> str:
        url = html.escape(self.url)
        style = f"width:100%;height:{_FRAME_HEIGHT}px;border:0;background:white"
        frame = f'<iframe src="{url}" style="{style}"></iframe>'
        return (
            f'{frame}<a href="{url}" target="_blank" rel="noreferrer">Open in a tab of its own</a>'
        )


def explore(
    model: Model | str | os.PathLike[str],
    *,
    port: int = 0,
    browser: bool | None = None,
    threads: int | None = None,
) -> Explorer:
    """Open a page on which a model's diagram, chart and basins follow its sliders.

    It returns at once, and serves the page until it is closed or Python ends. It needs the extra
    `explore`.

    Args:
        model: A model, or what `load_model` takes. A file is read again whenever it changes.
        port: The port on this machine's loopback address. By default a free one is chosen.
        browser: Whether to open a browser. By default it does, except in a notebook.
        threads: How many CPU cores to use. By default all that this process may use.

    Returns:
        An object with the page's `url`, and the method `close`. A notebook shows the page
        in its place.

    Examples:
        >>> import jaxchain as jc
        >>> explorer = jc.explore("fear_chain", browser=False)
        >>> explorer.url.startswith("http://127.0.0.1:")
        True
        >>> explorer.close()
    """
    from .._report.plan import ModelRecipe

    is_named = isinstance(model, str | os.PathLike)
    recipe = ModelRecipe(os.fspath(model)) if is_named else None  # type: ignore[arg-type]
    explorer = Explorer(lambda: as_model(model), recipe, port, {"threads": threads})
    if "ipykernel" not in sys.modules if browser is None else browser:
        webbrowser.open(explorer.url)
    return explorer
