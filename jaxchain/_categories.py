"""The categories in results. Their numbers are part of the file format: add, and never renumber."""

import enum
from typing import Any

import numpy as np


class Category(enum.IntEnum):
    @classmethod
    def attributes(cls) -> dict[str, Any]:
        """The CF conventions' description of a variable that holds this category."""
        return {"flag_values": np.array(list(cls), np.int8), "flag_meanings": " ".join(c.name for c in cls)}


class Status(Category):
    ok = 0
    diverged = 1
    step_limit = 2
    not_finite = 3
    stalled = 4


ADVICE = {
    Status.step_limit: "reached the step limit: if the model is stiff, use a stiff solver such as Kvaerno5; "
    "otherwise raise max_steps",
    Status.not_finite: "met NaN or infinity: check their values, and for a log, root or quotient out of range",
    Status.stalled: "stalled, as no step was small enough: look for a singularity, or loosen rtol",
}


class Regime(Category):
    equilibrium = 0
    periodic = 1
    quasiperiodic = 2
    chaotic = 3
    unbounded = 4
    undecided = 5


class Unlabelled(Category):
    """Why a start of a basin map has no attractor."""

    unbounded = -1
    undecided = -2
    failed = -3
    not_attracted = -4  # it stays on a saddle, or on a neutral orbit

    @classmethod
    def legend(cls) -> str:
        return ", ".join(f"{reason.value}: {reason.name}" for reason in cls)
