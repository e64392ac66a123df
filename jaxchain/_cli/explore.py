"""The command `explore`."""

import contextlib
import signal
import time
import webbrowser
from typing import Annotated

from . import options
from .options import Given, option

_WAKE_SECONDS = 0.5  # Some systems cannot interrupt a long wait.


@options.with_options(options.MODEL_CHANGES, options.solver_options("threads"))
def explore(
    given: Given,
    port: Annotated[int, option(help="The port on 127.0.0.1; by default a free one.")] = 0,
    browser: Annotated[bool, option(help="Open a browser, which is the default.")] = True,
) -> None:
    """Explore a model in the browser: move a slider, zoom into a diagram, click on a point."""
    from .._explore.launch import Explorer
    from .._report.plan import ModelRecipe
    from . import values

    changes = values.numbers("--set", given["set_"] or ())
    positive = values.populations(given["positive"])
    recipe = ModelRecipe(
        given["model"], changes, positive, given["period"], given["encoding"], given["no_noise"]
    )
    shared = {"threads": given["threads"]}
    with Explorer(
        lambda: values.model(given).with_values(**changes), recipe, port, shared
    ) as explorer:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            print(f"The explorer is at {explorer.url}\nPress Ctrl-C to stop it.", flush=True)
            if browser:
                webbrowser.open(explorer.url)
            while True:
                time.sleep(_WAKE_SECONDS)
