"""Computing in the background, where a new request cancels the last."""

import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._errors import InputError, collected_warnings
from .._runner.chunks import Cancelled, stopped_by
from .calls import Call

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Answer:
    """What a call has given. It has no result if it failed, and its `notes` then say why."""

    call: Call
    result: "xr.Dataset | None"
    notes: list[str]


def answer_to(call: Call, shared: Mapping[str, Any]) -> Answer:
    """Run a call. Whatever goes wrong is told on the page, which must stay usable."""
    try:
        with collected_warnings() as said:
            return Answer(call, call.run(shared), said)
    except Cancelled:
        raise
    except (InputError, MemoryError) as error:
        return Answer(call, None, [str(error) or "There is not enough memory."])
    except Exception as error:
        traceback.print_exc()
        return Answer(call, None, [f"{call.analysis} failed: {error!r}"])


class Scheduler:
    """A thread that runs only the latest job. At most one waits, so there is no backlog."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: Callable[[], None] | None = None
        self._stop = threading.Event()
        self._is_closed = False
        self._thread = threading.Thread(target=self._work, name="jaxchain-explorer", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], None] | None) -> None:
        """Cancel the job that is running or waiting, and run this one in its place."""
        with self._changed:
            self._stop.set()
            self._waiting = job
            self._changed.notify()

    def close(self) -> None:
        self._is_closed = True
        self.submit(None)

    def join(self) -> None:
        """Wait until a closed scheduler's last kernel has returned."""
        self._thread.join()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                job, self._waiting = self._waiting, None
                stop = self._stop = threading.Event()
            if job is None or self._is_closed:
                return
            try:
                with stopped_by(stop):
                    job()
            except Cancelled:
                continue
            except Exception:
                if not self._is_closed:  # A page that has gone can take no answer.
                    traceback.print_exc()
