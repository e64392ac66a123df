"""The model that is being explored, which is read again when its file changes."""

import threading
from collections.abc import Callable
from typing import Any

from .._errors import InputError, collected_warnings
from .._model.model import Model
from .._report.plan import ModelRecipe


class Source:
    """The latest version of a model that could be read. All pages share it.

    Attributes:
        recipe: How a command names the model, or None if it has no file.
        problem: What is wrong with the file at present, if anything.
    """

    def __init__(self, load: Callable[[], Model], recipe: ModelRecipe | None) -> None:
        self._load = load
        self._lock = threading.Lock()
        self.recipe = recipe
        self.model = load()
        self.problem = ""
        self._stamps = self._read_stamps()

    def refresh(self) -> None:
        """Read the model again if its files have changed. After a mistake, the last one stays."""
        with self._lock:
            stamps = self._read_stamps()
            if stamps == self._stamps:
                return
            self._stamps = stamps
            try:
                with collected_warnings() as said:
                    self.model = self._load()
                self.problem = " ".join(said)
            except (InputError, OSError) as error:
                self.problem = f"{error} — The last version that could be read is still shown."

    def _read_stamps(self) -> list[Any]:
        stamps: list[Any] = []
        for path in self.model._files:
            try:
                status = path.stat()
                stamps.append((status.st_mtime_ns, status.st_size))
            except OSError:
                stamps.append(None)
        return stamps
