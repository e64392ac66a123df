"""Work that a kernel skips when no member needs it, against the same programs run in NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxchain._engines.fused.branches import find_branches
from jaxchain._engines.fused.cpu_kernel import CpuKernel
from jaxchain._engines.fused.graph import F64, needed_by
from jaxchain._engines.fused.lowering import lower
from jaxchain._engines.fused.target import host
from jaxchain._program.base import Batch, Program, Write, spec
from jaxchain._program.seldom import seldom, seldom_changed

SLOTS = 5
ITERATIONS = 40
MEMBERS = 37


def random_step(seed, xp, choose):
    """Return a step in which choices read, swap and replace the slots in a random way."""

    def step(state, given, tables):
        random = np.random.default_rng(seed)
        values = list(state["x"])
        new = list(state["x"])
        for _ in range(3):
            condition = values[random.integers(len(values))] % 16 == random.integers(4)
            places = random.choice(SLOTS, 2, replace=False)
            a, b, c = (values[i] for i in random.integers(len(values), size=3))
            if_true = ((3 * a + b + 1) % 1009, c)
            chosen = choose(condition, if_true, tuple(new[i] for i in places))
            for place, value in zip(places, chosen, strict=True):
                new[place] = value
            values += [*chosen, (a + 7 * chosen[0]) % 1013]
        new[random.integers(SLOTS)] = (values[-1] + state["count"]) % 1019
        logged = xp.stack([state["x"][0], 5 * values[-2] + new[1]])
        write = Write(new[2] % 4 == 0, state["count"], logged)
        count = state["count"] + 1
        return {"x": xp.stack(new), "count": count}, count >= ITERATIONS, {"log": write}

    return step


@pytest.mark.parametrize("seed", range(12))
def test_skipping_changes_no_result(seed):
    state = {"x": spec(np.int32, SLOTS), "count": spec(np.int32)}
    program = Program(None, random_step(seed, jnp, seldom), state, {}, {"log": spec(np.int32, 2)})
    batch = Batch.allocate(program, MEMBERS, {"log": ITERATIONS}, marks_unwritten=False)
    batch.outputs["log"][:] = 0
    starts = np.random.default_rng(seed).integers(1000, size=(MEMBERS, SLOTS))
    batch.state["x"][:] = starts
    list(CpuKernel(program, host(), F64).run(batch, np.arange(MEMBERS), 0))

    plain_step = random_step(seed, np, lambda condition, a, b: a if condition else b)
    for member, start in enumerate(starts):
        plain = {"x": start, "count": 0}
        log = np.zeros((ITERATIONS, 2), int)
        for _ in range(ITERATIONS):
            plain, _, writes = plain_step(plain, {}, {})
            if writes["log"].when:
                log[writes["log"].row] = writes["log"].values
        assert batch.state["x"][member].tolist() == plain["x"].tolist()
        assert batch.outputs["log"][member].tolist() == log.tolist()


def test_only_the_work_that_nothing_else_needs_is_skipped():
    def step(state, given, tables):
        shared = jnp.sqrt(state["x"])
        new = seldom_changed(state["x"] > 9, {"x": 1 / shared}, state)
        return new | {"root": shared}, np.True_, {}

    body = lower(Program(None, step, {"x": spec(F64), "root": spec(F64)}, {}))
    nodes = [node for node in needed_by(body.results()) if node.args]
    (branch,) = find_branches(body, nodes)
    assert [node.op for node in branch.nodes] == ["div", "select"]
