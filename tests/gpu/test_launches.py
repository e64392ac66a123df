"""How members reach the emulated GPU, stay there, and come back."""

import math

import emulated_gpu
import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CUBIC, HOPF, names

import jaxchain as jc
from jaxchain._engines.fused.cuda import driver, engine, kernel, memory, transfers
from jaxchain._program.base import Batch, Program, Write, spec
from jaxchain._program.grid_rows import GridColumn, GridRows
from jaxchain._program.rings import Digest, Statistic, digest_rows, latest_rows


def test_a_long_run_takes_several_launches_with_fewer_threads(gpus, on_gpu):
    frequencies = np.geomspace(0.1, 30, 260)
    result = jc.simulate(HOPF, 20, vary={"w": frequencies}, **on_gpu, threads=1)
    members = [launch.members for launch in gpus.launches]
    assert max(members) == 130  # Two threads take turns on the GPU.
    assert len(set(members)) > 3
    assert result.final.values[:, 0] == pytest.approx(np.cos(20 * frequencies), abs=1e-6)


def largest_launch(gpus, size, **keywords):
    """Return a result with this many members, and the members of its largest launch."""
    gpus.launches.clear()
    vary = {"w": np.linspace(0, 5, size)}
    result = jc.simulate(HOPF, 1, vary=vary, devices="gpu", threads=2, **keywords)
    return result, max(launch.members for launch in gpus.launches)


def test_chunks_follow_the_devices_memory_and_halve_when_it_runs_out(gpus):
    expected, members = largest_launch(gpus, 1200)
    assert members == 600

    gpus.free_bytes = 1 << 18
    in_planned_chunks, members = largest_launch(gpus, 1200)
    assert members == 200
    xr.testing.assert_identical(in_planned_chunks, expected)

    gpus.free_bytes = 1 << 30
    gpus.largest_allocation = 80_000
    in_halved_chunks, members = largest_launch(gpus, 1200)
    assert members == 300
    xr.testing.assert_identical(in_halved_chunks, expected)

    gpus.largest_allocation = 100
    with pytest.raises(jc.InputError, match="even one member"):
        largest_launch(gpus, 1)


@pytest.mark.parametrize("keyword", ["checkpoint", "store"])
def test_a_launch_is_as_large_with_saved_pieces_as_without(gpus, keyword, tmp_path):
    expected, members = largest_launch(gpus, 8192)
    result, members_with_pieces = largest_launch(gpus, 8192, **{keyword: tmp_path / "run.zarr"})
    assert members == members_with_pieces == 4096
    xr.testing.assert_equal(result.compute(), expected)


def test_a_resumed_run_launches_the_missing_pieces_together(gpus, tmp_path):
    expected, _ = largest_launch(gpus, 8192, checkpoint=tmp_path / "run")
    pieces = sorted((tmp_path / "run").glob("members-*"))
    assert len(pieces) == 32
    for piece in pieces[::4]:
        piece.unlink()
    resumed, members = largest_launch(gpus, 8192, checkpoint=tmp_path / "run")
    assert members == 8 * 256
    xr.testing.assert_identical(resumed, expected)


def test_sweeps_that_share_a_launch_are_saved_apart(gpus, tmp_path):
    options = {"vary": {"r": [-1, 0, 1], "a": np.linspace(1, 2, 300)}, "sweep": "r"}
    expected = jc.scan(CUBIC, **options, devices="gpu")
    for _ in ("computed", "restored"):
        result = jc.scan(CUBIC, **options, devices="gpu", checkpoint=tmp_path / "run")
        xr.testing.assert_equal(result, expected)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_the_cpu_takes_over_a_thin_tail_and_changes_no_bit(gpus, monkeypatch, dtype):
    """Chaos would magnify any difference between the two."""
    monkeypatch.setattr(kernel, "next_budget", lambda budget, seconds: 256)  # not by the clock
    options = {"vary": {"rho": np.geomspace(0.5, 300, 160)}, "devices": "gpu", "dtype": dtype}

    def run():
        results = jc.simulate("lorenz", 60, 9, **options), jc.scan("lorenz", **options)
        steps = sum(launch.iterations for launch in gpus.launches)
        gpus.launches.clear()
        return results, steps

    with_tail, steps = run()
    monkeypatch.setattr(engine, "_LONGEST_TAIL", 0)
    without_tail, all_steps = run()
    for result, expected in zip(with_tail, without_tail, strict=True):
        xr.testing.assert_identical(result, expected)
    assert steps < 0.8 * all_steps


@pytest.mark.filterwarnings("ignore::jaxchain.JaxchainWarning")
@pytest.mark.parametrize(
    "keywords",
    [{}, {"dtype": "float32"}, {"solver": "Rodas5P"}],
    ids=["default", "single", "stiff"],
)
def test_members_that_overflow_or_meet_nan_pass_the_check_of_each_kernel(gpus, keywords):
    """Here the GPU's own NaN and its own conversions to integers could make a difference."""

    def rhs(t, state, p):
        x, y = state
        jnp = jax.numpy
        return p["a"] * x**3 + jnp.sin(y) + jnp.log(x), jnp.exp(p["b"] * x) + jnp.cbrt(x) - y**1.5

    model = jc.Model(rhs, {"x": 0.9, "y": 0.3}, {"a": 0.0, "b": 0.0})
    vary = {"a": [-1e30, -3, 0, 2, 1e30], "b": [-1e9, -1, 1, 1e9]}
    options = {"vary": vary, "devices": "gpu", "max_steps": 3000, **keywords}
    statuses = np.ravel(names(jc.simulate(model, 20, 5, **options).status))
    assert "ok" in statuses
    assert len(set(statuses)) > 2
    jc.scan(model, section="x = 1", lyapunov=True, **options)
    jc.lyapunov(model, **options)
    jc.basins(model, **options | {"vary": {"x": np.geomspace(1e-30, 1e30, 20)}})


@pytest.mark.parametrize(("members", "block_size"), [(5, 32), (128, 32), (129, 64), (999, 96)])
def test_blocks_are_small_until_the_device_is_full(gpus, on_gpu, members, block_size):
    jc.simulate(HOPF, 1, vary={"w": np.linspace(1, 2, 2 * members)}, **on_gpu, threads=1)
    assert {each.block_size for each in gpus.launches if each.members == members} == {block_size}


def counting_step(state, given, tables):
    """Count up to a limit, and log each count in a ring of eight rows."""
    count = state["count"] + 1
    new = {"count": count, "sums": state["sums"] + given["rates"], "is_odd": count % 2 == 1}
    row = jax.numpy.stack([count, -count]).astype(np.float64)
    return new, count >= given["limit"], {"log": Write(np.True_, (count - 1) % 8, row)}


COUNTING = Program(
    "counting",
    counting_step,
    {"count": spec(np.int32), "sums": spec(np.float32, 3), "is_odd": spec(bool)},
    {"limit": spec(np.int32), "rates": spec(np.float32, 3)},
    {"log": spec(np.float64, 2)},
)


def counting_kernel(tail=0):
    gpus = [driver.open_gpu(0)]
    return kernel.GpuKernel(kernel.GpuCode(COUNTING, gpus, np.dtype("float64")), gpus, tail)


def counting_batch(size):
    batch = Batch.allocate(COUNTING, size, {"log": 8})
    batch.given.fill("rates", [1, 2, 3])
    batch.given.fill("limit", 5)
    return batch


def test_a_batch_stays_on_the_gpu_and_only_what_is_asked_for_comes_back(gpus):
    size = 10_000
    everyone = np.arange(size)
    counter = counting_kernel()
    list(counter.run(counting_batch(size), everyone, 0))  # which is checked
    gpus.sent = gpus.received = 0
    batch = counting_batch(size)
    for _ in range(3):
        assert sum(counter.run(batch, everyone, 0)) == size
    queue_bytes = 4 * size
    assert 3 * queue_bytes < gpus.sent < 3 * queue_bytes + 100
    assert gpus.received == 3 * size  # a flag for each member and launch

    assert (batch.state["sums"] == [7, 14, 21]).all()
    assert gpus.received == (3 + 12) * size
    rows = batch.outputs.latest_rows("log", everyone[:2], np.array([[7], [1]]), 2)
    np.testing.assert_array_equal(rows[:, 0, :, 0], [[6, 7], [np.nan, 1]])
    assert gpus.received == (3 + 12) * size + rows.nbytes


def test_any_use_of_a_batch_gives_what_it_would_on_the_host(gpus):
    counter = counting_kernel(tail=3)
    size = 24
    some_members = st.lists(st.integers(0, size - 1), min_size=1, unique=True).map(np.array)
    deeds = st.sampled_from(["run", "run all", "raise limits", "write", "hold", "let go", "rings"])

    @settings(max_examples=150)
    @given(st.lists(st.tuples(deeds, some_members), max_size=12))
    def check(history):
        batch, expected = counting_batch(size), counting_batch(size)
        held = None
        for deed, members in history:
            if deed in ("run", "run all"):
                members = np.arange(size) if deed == "run all" else members
                assert sum(counter.run(batch, members, 0)) == len(members)
                list(counter.code.twin.run(expected, members, 0))
            elif deed == "raise limits":
                for each in (batch, expected):
                    each.given["limit"][members] += 7 * members.astype(np.int32)
            elif deed == "write":
                (batch.state["sums"][:, 1] if held is None else held)[members] = -1
                expected.state["sums"][members, 1] = -1
            elif deed == "rings":
                counts = expected.state["count"][members, None]
                rows = latest_rows(expected.outputs["log"], members, counts, 8)
                np.testing.assert_array_equal(
                    batch.outputs.latest_rows("log", members, counts, 8), rows
                )
            else:
                held = batch.state["sums"][:, 1] if deed == "hold" else None
            if held is not None:
                np.testing.assert_array_equal(held, expected.state["sums"][:, 1])
        np.testing.assert_equal({**batch.state}, {**expected.state})
        np.testing.assert_equal({**batch.outputs}, {**expected.outputs})

    check()


def test_a_gpu_fills_in_the_rows_of_a_grid_from_its_axes(gpus):
    gpu = driver.open_gpu(0)

    @settings(max_examples=60)
    @given(st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(0, 900), st.data())
    def check(shape, first, data):
        size = data.draw(st.integers(1, 400))
        dtype = np.dtype(data.draw(st.sampled_from(["float32", "float64"])))
        axes = [np.arange(length) + 10.0 * i for i, length in enumerate(shape)]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
        expected = grid.take(np.arange(first, first + size), axis=0, mode="wrap")
        strides = [math.prod(shape[i + 1 :]) for i in range(len(shape))]
        rows = GridRows(first, tuple(map(GridColumn, axes, strides)))
        np.testing.assert_array_equal(rows.made(size, dtype), expected)

        place = transfers.Place(0, dtype, size, (len(shape),), tile=32)
        stream = transfers.Transfers(gpu, place.n_items * dtype.itemsize)
        place = place._replace(address=stream.address)
        stream.fill_from_grid(place, rows)
        np.testing.assert_array_equal(stream.download(place, None), expected)

    check()


def test_a_gpu_reduces_rings_as_the_host_does(gpus):
    gpu = driver.open_gpu(0)

    @settings(max_examples=40)
    @given(st.integers(0, 10**6), st.sampled_from([16, 24, 32]))
    def check(seed, length):
        random = np.random.default_rng(seed)
        history = random.uniform(-2, 2, (9, 100, 4))
        counts = random.integers(length, 101, 9)
        rings = np.full((9, 32, 4), np.nan)
        for member, count in enumerate(counts):
            for number in range(count):
                rings[member, number % 32] = history[member, number]
        members = random.permutation(9)[:6]
        weights = random.uniform(0, 3, (6, 2))
        digest = Digest(length, 8, tuple(enumerate(Statistic)), range(1, 3), lags=length // 2)

        latest = np.array([history[i, counts[i] - length : counts[i]] for i in members])
        blocks = latest.reshape(6, 8, -1, 4)
        reductions = (np.sum, np.prod, np.min, np.max)
        statistics = np.stack([f(blocks[..., i], axis=2) for i, f in enumerate(reductions)], 1)
        misses = abs(latest[:, -1 - length // 2 : -1, 1:3] - latest[:, -1:, 1:3]) * weights[:, None]

        stream = transfers.Transfers(gpu, rings.nbytes)
        place = transfers.Place(stream.address, rings.dtype, 9, (32, 4), tile=1)
        stream.upload(place, rings, None)
        request = (members, counts[members], weights, digest)
        for found, least in (digest_rows(rings, *request), stream.digest_rows(place, *request)):
            np.testing.assert_allclose(found, statistics, rtol=1e-13, atol=1e-15)
            np.testing.assert_array_equal(least, misses.max(axis=2).min(axis=1))

    check()


def test_rows_that_overflow_the_buffer_go_in_pieces(gpus, monkeypatch):
    options = {"vary": {"mu": np.linspace(-1, 2, 30)}, "devices": "gpu"}
    expected = jc.scan(HOPF, **options)
    monkeypatch.setattr(transfers, "_MOST_STAGED_BYTES", 100)
    xr.testing.assert_identical(jc.scan(HOPF, **options), expected)


def test_a_buffer_is_not_lent_again_while_a_stopped_batchs_stream_may_use_it(gpus):
    gpu = driver.open_gpu(0)
    stopped, other = transfers.Transfers(gpu, 4096), transfers.Transfers(gpu, 4096)
    stopped.send(stopped.address, np.arange(8.0))
    stopped._fetch(memory.pinned_array(gpu, (8,), np.float64), stopped.address)
    del stopped
    other.send(other.address, np.ones(8))
    received = other.receive(other.address, (8,), np.float64)
    transfers.Transfers(gpu, 4096)  # which takes the stopped stream, and lets it finish
    assert received.tolist() == [1] * 8


def test_the_emulator_catches_a_buffer_that_is_used_before_its_stream_has_finished(gpus):
    link = transfers.Transfers(driver.open_gpu(0), 4096)
    link.send(link.address, np.arange(8.0))
    too_early = memory.pinned_array(link.gpu, (8,), np.float64)
    link._fetch(too_early, link.address)
    assert (too_early.view(np.uint8) == emulated_gpu.RUBBISH).all()
    link._wait()
    assert too_early.tolist() == list(range(8))

    link.send(link.address, np.arange(8.0))
    link._outbox_used = 0  # as if the first copy were known to be over
    link.send(link.address, np.ones(8))
    with pytest.raises(AssertionError, match="written before the stream had read"):
        link._wait()

    pageable = np.zeros(8)
    with pytest.raises(AssertionError, match="not in memory of the right kind"):
        link._fetch(pageable, link.address)


def on_emulated_gpu(gpus, function, x):
    """Return `function` of each row of `x`. The row is state, so it is computed inside the loop."""

    def step(state, given, tables):
        return {"x": state["x"], "result": function(state["x"])}, np.True_, {}

    program = Program(None, step, {"x": spec(x.dtype, *x.shape[1:]), "result": spec(x.dtype)}, {})
    batch = Batch.allocate(program, len(x))
    batch.state["x"][:] = x
    one_gpu = [driver.open_gpu(0)]
    code = kernel.GpuCode(program, one_gpu, x.dtype)
    list(kernel.GpuKernel(code, one_gpu).run(batch, np.arange(len(x)), 0))
    return batch.state["result"]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "function",
    [
        lambda x, xp: x[0] * 0.25,
        lambda x, xp: xp.log(x[0]),
        lambda x, xp: xp.cbrt(x[0]),
        lambda x, xp: x[0] ** 0.125,
        lambda x, xp: x[0] / (x[0] + x[1]) - 2 * (x[1] / (x[0] + x[1])) + 3,
        lambda x, xp: xp.arctan2(x[0], x[1]),
    ],
    ids=["product", "log", "cbrt", "power", "shared divisor", "arctan2"],
)
def test_subnormal_numbers_give_what_numpy_gives(gpus, function, dtype):
    limits = np.finfo(dtype)
    exponents = np.random.default_rng(0).uniform(-limits.nmant, 4, (200, 2))
    x = (float(limits.tiny) * 2.0**exponents).astype(dtype)
    result = on_emulated_gpu(gpus, lambda row: function(row, jax.numpy), x)
    np.testing.assert_allclose(result, function(x.T, np), rtol=100 * limits.eps)
