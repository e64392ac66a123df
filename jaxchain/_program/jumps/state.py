"""What a trajectory with events or switches remembers, beside the state of any trajectory."""

from dataclasses import dataclass

import numpy as np

from ..._model.field import Field
from ..base import Specs, spec
from ..tangents import Tangents

# The values of the entry `stage`.
SMOOTH = np.int32(0)
SETTLING = np.int32(1)
"""A jump is being carried out. The tangent vectors are left as they are until that is done."""
CLOSING = np.int32(2)
"""The vectors have crossed the jump, and are to be made orthogonal again."""

CARRIED = ("levels", "sliding", "margins", "jumped_at", "crowded", "fired", "landmarks")
"""The entries that a member takes along if it goes on under another observer."""


@dataclass(frozen=True)
class Layout:
    """The order of the guards: the switches, the events' conditions, and any slide's share.

    The first two kinds are the *surfaces*.
    """

    n_switches: int
    n_conditions: int
    may_slide: bool

    @classmethod
    def of(cls, field: Field) -> "Layout":
        return cls(len(field.switches), len(field.conditions), any(field.switches.may_slide))

    @property
    def n_surfaces(self) -> int:
        return self.n_switches + self.n_conditions

    @property
    def n_guards(self) -> int:
        return self.n_surfaces + self.may_slide

    @property
    def is_condition(self) -> np.ndarray:
        """For each surface, whether it belongs to an event."""
        return np.arange(self.n_surfaces) >= self.n_switches


def jump_state(field: Field, tangents: Tangents) -> Specs:
    """Declare the entries. They all begin as zeros."""
    layout = Layout.of(field)
    n_events = len(field.events)
    return {
        # The level of each surface: see `_model/switches`. A switch that slides has its upper one.
        # An event's is -1 while it can fire, and 1 while its condition is above zero.
        "levels": spec(np.float64, layout.n_surfaces),
        "sliding": spec(bool, layout.n_surfaces),
        # For a surface that was just reached, how far off it the member may be. Otherwise zero.
        "margins": spec(np.float64, layout.n_surfaces),
        # Each guard's value, rate of change and blur, where the next step begins.
        "readings": spec(np.float64, 3, layout.n_guards),
        # The time at which the next step should end, if `tries` says that one was cut.
        "aim": spec(np.float64),
        "tries": spec(np.int32),
        # The guards that await their turn: 1 at the upper bound, and -1 at the lower.
        "reached": spec(np.int32, layout.n_guards),
        # Likewise, those that have had their turn in the present jump.
        "crossed": spec(np.int32, layout.n_surfaces),
        # The timed events that await their turn, and the events that have fired in this jump.
        "is_due": spec(bool, n_events),
        "has_fired": spec(bool, n_events),
        # Those that fired in the jump before.
        "fired_before": spec(bool, n_events),
        "stage": spec(np.int32),
        # The extended state and the model's slopes just before the present jump.
        "y_before": spec(field.dtype, tangents.size),
        "f_before": spec(field.dtype, field.n_states),
        # See `saltation`: the delays at each surface, and those that the vectors carry at present.
        "delays": spec(field.dtype, layout.n_surfaces, tangents.count),
        "delay": spec(field.dtype, tangents.count),
        # The time of the last jump, the crowded jumps in a row, and the refreshes in a row.
        "jumped_at": spec(np.float64),
        "crowded": spec(np.int32),
        "refreshes": spec(np.int32),
        # How often each event has fired, and how many jumps were landmarks: see `Jump`.
        "fired": spec(np.int32, n_events),
        "landmarks": spec(np.int32),
    }


def firing_output(field: Field) -> Specs:
    """Declare a row for each firing: the time, the event's number, and the states after it."""
    return {"firings": spec(np.float64, 2 + field.n_states)}
