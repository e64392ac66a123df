"""The fused compiler, against NumPy, JAX and closed forms."""

import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from scipy.linalg import expm

import jaxchain as jc
from jaxchain._engines.base import Unsupported
from jaxchain._engines.fused.cpu_kernel import CpuKernel
from jaxchain._engines.fused.cpu_loop import cpu_kernel_ir
from jaxchain._engines.fused.graph import needed_by
from jaxchain._engines.fused.lowering import lower
from jaxchain._engines.fused.optimise import optimised
from jaxchain._engines.fused.stage_loop import inside_stages
from jaxchain._engines.fused.stepper import fused_stepper
from jaxchain._engines.fused.target import Shape, Target, host
from jaxchain._engines.solvers import resolve_solver
from jaxchain._program.base import Batch, Program, spec
from jaxchain._program.observers.base import Observer
from jaxchain._program.observers.events import Events
from jaxchain._program.start import Accuracy, initialise_batch, set_end_time
from jaxchain._program.tangents import Tangents
from jaxchain._program.trajectory import trajectory_program
from jaxchain._tracing import own_settings

FLOAT64 = np.dtype("float64")


def by_fused_kernel(function, x):
    """Return `function` of each row of `x`. The row is state, so it is computed inside the loop."""
    with own_settings():
        result = jax.eval_shape(function, x[0])

    def step(state, given, tables):
        return {"x": state["x"], "result": function(state["x"])}, np.True_, {}

    state = {"x": spec(x.dtype, *x.shape[1:]), "result": spec(result.dtype, *result.shape)}
    program = Program(None, step, state, {})
    batch = Batch.allocate(program, len(x))
    batch.state["x"][:] = x
    list(CpuKernel(program, host(), x.dtype).run(batch, np.arange(len(x)), 0))
    return batch.state["result"]


def by_jax(function, x):
    with own_settings():
        return np.asarray(jax.jit(jax.vmap(function))(x))


FUNCTIONS = [
    *("exp", "expm1", "exp2", "log", "log1p", "log2", "log10", "sqrt", "cbrt"),
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("abs", "sign", "floor", "ceil", "round", "trunc", "square", "reciprocal"),
]
SPECIAL = [0.0, 1.0, -1.0, 0.5, -0.5, 2.5, np.inf, -np.inf, np.nan, 1000, -1000, np.pi, np.pi / 2]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_are_good_to_a_few_ulps(name, dtype):
    rng = np.random.default_rng(0)
    largest_exponent = 3 if name in ("sin", "cos", "tan") else 18
    magnitudes = 10 ** rng.uniform(-18, largest_exponent, 3000)
    wide = magnitudes * rng.choice([-1, 1], 3000)
    small = rng.uniform(-1, 1, 2000)
    moderate = rng.uniform(-80, 80, 2000)
    x = np.concatenate([SPECIAL, small, moderate, wide]).astype(dtype)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.longdouble)).astype(dtype)
    info = np.finfo(dtype)
    ulps = 1000 if name == "exp2" else 6  # exp2(x) is exp(x log 2), as in JAX
    result = by_fused_kernel(getattr(jnp, name), x)
    np.testing.assert_allclose(result, exact, rtol=ulps * info.eps, atol=info.tiny)


def test_phase_is_kept_at_late_times():
    x = np.random.default_rng(0).uniform(0, 1e8, 1000)
    np.testing.assert_allclose(by_fused_kernel(jnp.sin, x), np.sin(x), rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    "name", ["power", "arctan2", "maximum", "minimum", "mod", "divide", "hypot", "logaddexp"]
)
def test_functions_of_two_values_agree_with_jax(name):
    edges = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, np.nan]
    if name not in ("mod", "power"):
        edges.append(np.inf)
    edge_pairs = [(a, b) for a in edges for b in edges]
    x = np.concatenate([edge_pairs, np.random.default_rng(0).uniform(-9, 9, (999, 2))])

    def function(pair):
        return getattr(jnp, name)(pair[0], pair[1])

    atol = 1e-15 if name == "logaddexp" else 0
    expected = by_jax(function, x)
    np.testing.assert_allclose(by_fused_kernel(function, x), expected, rtol=2e-14, atol=atol)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_quotients_in_a_field_keep_exact_results_and_limits(dtype):
    """The state `u` equals the parameter `x`, so `a` and `b` stay zero and `c` grows at rate 1."""

    def rhs(t, y, p):
        u = y[0]
        zero = y[4]
        da = u / p["x"] - 1
        db = p["x"] / u - u / u
        dc = 1 / (1 + 1 / zero) + u / jnp.exp(1000 + u) + 2 * u / (u + u)
        return 0.0, da, db, dc, 0.0

    model = jc.Model(rhs, {"u": 1.0, "a": 0.0, "b": 0.0, "c": 0.0, "zero": 0.0}, {"x": 1.0})
    values = np.random.default_rng(0).uniform(0.1, 100, 500)
    result = jc.simulate(model, 1, members={"u": values, "x": values}, dtype=dtype, engine="fused")
    final = result.final.values
    np.testing.assert_array_equal(final[:, 1:3], np.zeros((500, 2)))
    np.testing.assert_allclose(final[:, 3], 1, rtol=1e-6)


def test_equal_products_cancel_exactly():
    """A fused multiply-add would round only one product, and leave its rounding error."""
    factors = np.random.default_rng(0).uniform(1, 2, (100, 2))
    differences = by_fused_kernel(lambda y: y[0] * y[1] - y[2] * y[3], np.tile(factors, 2))
    np.testing.assert_array_equal(differences, np.zeros(100))


def test_no_integer_division_stops_the_process():
    """On x86, the last two would trap. XLA defines their results."""
    least = np.iinfo(np.int32).min
    operands = np.array([(7, 2), (-7, 2), (7, -1), (7, 0), (least, -1)], np.int32)
    quotients = by_fused_kernel(lambda pair: lax.div(pair[0], pair[1]), operands)
    assert quotients.tolist() == [3, -3, -7, -1, least]


MATRIX = np.arange(16.0).reshape(4, 4) % 5 - 1
ARRAY_CODE = {
    "web": lambda y: MATRIX[0] * y * (1 - MATRIX @ y),
    "products": lambda y: (
        jnp.einsum("i,ij,j->j", y, jnp.outer(y, y) @ MATRIX, y) + y @ y + jnp.trace(jnp.diag(y))
    ),
    "batched product": lambda y: jnp.einsum(
        "bij,bj->bi", jnp.outer(y, y).reshape(2, 4, 2), y.reshape(2, 2)
    ),
    "slices": lambda y: jnp.concatenate(
        [y[::-1], y[1::2], jnp.roll(y, 1), jnp.diff(y), jnp.tile(y, 2), y[-1:]]
    ),
    "fancy index": lambda y: (
        y[np.array([3, 0, 0])] + jnp.outer(y, y)[np.array([1, 2, 0]), np.array([0, 3, 1])]
    ),
    "updates": lambda y: y.at[0].set(y[1]).at[np.array([1, 1, 2])].add(y[:3]).at[2:].multiply(2.0),
    "matrix update": lambda y: jnp.zeros((3, 4)).at[1].set(y).at[:, 2].add(y[:3]),
    "pad and split": lambda y: (
        jnp.stack(jnp.split(jnp.pad(y, 1, constant_values=3.0), 2), axis=1).T
    ),
    "reductions": lambda y: jnp.stack(
        [y.sum(), y.prod(), y.max(), y.min(), y.mean(), y.std(), jnp.linalg.norm(y)]
    ),
    "cumulative": lambda y: jnp.cumsum(y) + jnp.cumprod(y) + lax.cummax(y, reverse=True),
    "computed index": lambda y: (
        y[jnp.argmax(y)] + y[jnp.argmin(y)] + jnp.asarray(MATRIX[1])[(y[0] > 0) * 2]
    ),
    "logic": lambda y: jnp.where(
        (y > 0).any() & ~(y > 1).all(), jnp.clip(y, -0.5, 0.5), jnp.heaviside(y, 0.5)
    ),
    "integers": lambda y: (jnp.floor(5 * y).astype(int) // 2 % 3 + (y > 0).sum()).astype(float),
    "cond": lambda y: (
        lax.cond(y[0] > 0, jnp.sin, lambda v: v**2, y)
        + lax.switch((y[1] > 0) + 1, [abs, jnp.cos, jnp.exp], y)
    ),
    "loops": lambda y: (
        lax.fori_loop(0, 3, lambda i, v: v * y + i, y)
        + lax.scan(lambda c, x: (c + x, c * x), y[0], y)[1]
    ),
    "activations": lambda y: (
        jax.nn.sigmoid(y) + jax.nn.softplus(y) + jax.nn.relu(y) + jax.nn.softmax(y)
    ),
    "gradient": lambda y: jax.grad(lambda v: jnp.sum(jnp.cos(v[1:] - v[:-1]) / (2 + v[0] ** 2)))(y),
    "constants": lambda y: (
        jnp.linalg.inv(MATRIX + 5 * jnp.eye(4)) @ y + jnp.linspace(0, 1, 4) + jnp.arange(4)
    ),
    "powers": lambda y: abs(y) ** 1.5 + y**-2 + y**3.0 + abs(y) ** -0.5 + 2.0**y + abs(y) ** y[0],
    "cross": lambda y: jnp.cross(y[:3], y[1:]) + jnp.polyval(y, y[:3]),
}


@pytest.mark.parametrize("name", ARRAY_CODE)
def test_array_code_agrees_with_jax(name):
    function = ARRAY_CODE[name]
    x = np.random.default_rng(0).normal(size=(37, 4))
    expected = by_jax(function, x)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(by_fused_kernel(function, x), expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (jnp.sort, "the operation 'sort'"),
        (lambda y: lax.while_loop(lambda v: v[0] < 1, lambda v: v + 1, y), "the operation 'while'"),
        (jnp.fft.fft, "values of type complex128"),
    ],
    ids=["sort", "while", "complex"],
)
def test_unsupported_operations_are_refused_by_name(function, reason):
    with pytest.raises(Unsupported, match=f"it uses {reason}"):
        by_fused_kernel(lambda y: abs(function(y)), np.ones((1, 4)))


# Each keeps values near 1, so that rounding errors stay comparable however they are nested.
UNARY = [
    jnp.sin,
    jnp.cos,
    jnp.tanh,
    jnp.arctan,
    jnp.arcsinh,
    jnp.negative,
    lambda a: jnp.exp(-a * a),
    lambda a: jnp.log(1 + a * a),
    lambda a: jnp.sqrt(1 + abs(a)),
    lambda a: (1 + a**2) ** -0.3,
]
BINARY = [
    jnp.add,
    jnp.subtract,
    jnp.multiply,
    jnp.minimum,
    jnp.maximum,
    lambda a, b: a / (1 + b * b),
    lambda a, b: jnp.where(a > b + 0.123, a, b * 0.5),
    lambda a, b: jnp.stack([a, b]) @ np.array([0.3, -0.7]),
]


def component(i):
    return lambda y: y[i]


def constant(value):
    return lambda y: value


def applied(function, *operands):
    return lambda y: function(*(operand(y) for operand in operands))


def larger_expressions(operands):
    unary = st.builds(applied, st.sampled_from(UNARY), operands)
    binary = st.builds(applied, st.sampled_from(BINARY), operands, operands)
    return unary | binary


# An expression is a function of a vector `y`.
COMPONENTS = st.integers(0, 2).map(component)
CONSTANTS = st.sampled_from([0.0, 1.0, -1.0, 2.0, 0.37]).map(constant)
EXPRESSIONS = st.recursive(COMPONENTS | CONSTANTS, larger_expressions, max_leaves=12)


@settings(max_examples=20)
@given(st.lists(EXPRESSIONS, min_size=4, max_size=4), st.sampled_from([np.float64, np.float32]))
def test_random_expressions_and_their_derivatives_agree_with_jax(expressions, dtype):
    def values(y):
        return jnp.stack([expression(y) for expression in expressions]) * y[0]

    def values_and_derivatives(y):
        return jnp.stack(jax.jvp(values, (y,), (y[::-1],)))

    x = np.random.default_rng(0).uniform(-2, 2, (21, 3)).astype(dtype)
    tolerance = 300 * np.finfo(dtype).eps
    result = by_fused_kernel(values_and_derivatives, x)
    expected = by_jax(values_and_derivatives, x)
    np.testing.assert_allclose(result, expected, rtol=tolerance, atol=tolerance)


def rhs_with_functions(t, y, p):
    dx = jnp.sin(t) - y[0] / (2 + y[1])
    dy = y[1] * (jnp.exp(-y[1]) - abs(y[0]) ** 0.7 / (1 + y[1]))
    return dx, dy


WITH_FUNCTIONS = jc.Model(rhs_with_functions, {"x": 1.0, "y": 1.0}, positive=["y"])


def scan_program(field):
    """Return a program with peaks and tangent vectors, the largest kind that there is."""
    stepper = fused_stepper(resolve_solver("Dopri8"), FLOAT64)
    tangents = Tangents(2, 2, measured=True)
    return trajectory_program(field, stepper, Events(field, tangents, None), tangents)


@pytest.mark.parametrize(
    ("target", "vector_instruction"),
    [
        (Target("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon"), r"fmla\s+v\d+\.2d"),
        (Target("arm64-apple-darwin", "apple-m1", ""), r"fmla\.2d"),
        (Target("x86_64-unknown-linux-gnu", "haswell", "+avx,+avx2,+fma"), r"vfmadd\w+pd.*ymm"),
        (Target("x86_64-unknown-linux-gnu", "znver4", "+avx,+avx512f,+fma"), r"vdivpd.*zmm"),
        (Target("x86_64-unknown-linux-gnu", "skx", "+avx,+avx512f,+fma"), r"vrcp14pd.*zmm"),
    ],
    ids=lambda value: getattr(value, "cpu", ""),
)
def test_other_processors_get_vector_code_with_no_library_calls(target, vector_instruction):
    program = scan_program(WITH_FUNCTIONS._field(FLOAT64))
    body = optimised(lower(program), target)
    ir = cpu_kernel_ir(program, body, target, target.shape(FLOAT64, 100, 4))
    machine = target.machine()
    assembly = machine.emit_assembly(target.module(ir, machine))
    assert re.search(vector_instruction, assembly)
    assert not re.search(r"\b_?(exp|log|pow|sin|cos|fma|floor|rint)f?\b", assembly)
    assert "maskmov" not in assembly  # AVX's masked store is very slow on some processors.


@pytest.mark.skipif(not host().has("avx2"), reason="runs code for older x86 processors")
@pytest.mark.parametrize(("cpu", "features"), [("x86-64", ""), ("haswell", "+avx,+avx2,+fma")])
def test_narrower_vectors_give_the_same_solution(cpu, features):
    field = WITH_FUNCTIONS._field(FLOAT64)
    program = scan_program(field)
    members = np.arange(11)
    x_starts = np.linspace(0.1, 2, len(members))
    starts = np.column_stack([x_starts, np.ones(len(members))])
    batch = Batch.allocate(program, len(members), {"peaks": 8, "returns": 8, "marks": 8})
    initialise_batch(
        batch, field, starts, np.zeros((len(members), 0)), Accuracy(1e-9, None, None, None)
    )
    set_end_time(batch, field, members, 5.0, None)
    batch.given["enough_returns"][:] = 10**6
    batch.given["enough_steps"][:] = 10**6

    kernel = CpuKernel(program, Target(host().triple, cpu, features), FLOAT64)
    assert sum(kernel.run(batch, members, 0)) == len(members)
    expected = jc.simulate(WITH_FUNCTIONS, 5, vary={"x": x_starts}).final
    np.testing.assert_allclose(batch.state["y"][:, :2], expected, rtol=1e-7)


def test_a_jacobians_structural_zeros_cost_nothing():
    def count_products(matrix):
        model = jc.Model(lambda t, y, p: matrix @ y, {f"x{i}": 1.0 for i in range(8)})
        stepper = fused_stepper(resolve_solver("Tsit5"), FLOAT64)
        tangents = Tangents(8, 8, measured=True)
        program = trajectory_program(model._field(FLOAT64), stepper, Observer(), tangents)
        nodes = needed_by(lower(program).results())
        in_stages = inside_stages(nodes)
        return sum(node.op == "mul" for node in nodes if node.index in in_stages)

    # Each entry that is not zero multiplies the state and each of eight tangent vectors.
    dense = np.arange(2.0, 66).reshape(8, 8)
    assert count_products(np.diag(np.diag(dense))) == 8 * 9
    assert count_products(dense) == 64 * 9


@pytest.mark.parametrize("n", [7, 8, 9, 17, 26])
def test_a_field_that_is_computed_in_tiles_has_the_matrix_exponential(n):
    """Two slopes in different tiles are the same node, and one is the same at every stage."""
    matrix = np.random.default_rng(n).normal(size=(n, n)) / n
    matrix[-1] = matrix[0]
    matrix[1] = 0
    model = jc.Model(lambda t, y, p: matrix @ y, {f"x{i}": 1.0 + i for i in range(n)})
    result = jc.simulate(model, 2, solver="Dopri8", engine="fused")
    np.testing.assert_allclose(result.final, expm(2 * matrix) @ np.arange(1, n + 1), rtol=1e-7)


def test_subnormals_are_flushed_in_a_kernel_and_not_after_it():
    assert by_fused_kernel(lambda x: x * 1e-10, np.array([1e-300])) == 0
    assert np.float64(1e-300) * np.float64(1e-10) > 0


@pytest.mark.parametrize("groups", [1, 2, 5])
def test_groups_of_lanes_and_their_repacking_change_no_bit(groups, monkeypatch):
    """The members end at very different times, so lanes are refilled and then packed anew."""
    field = WITH_FUNCTIONS._field(FLOAT64)
    program = dataclasses.replace(scan_program(field), key=None)
    size = 83
    starts = np.column_stack([np.linspace(0.1, 2, size), np.ones(size)])
    end_times = np.random.default_rng(0).exponential(3, size) ** 2

    def run(kernel, queues):
        batch = Batch.allocate(program, size, {"peaks": 8, "returns": 8, "marks": 8})
        accuracy = Accuracy(1e-9, None, None, None)
        initialise_batch(batch, field, starts, np.zeros((size, 0)), accuracy)
        set_end_time(batch, field, np.arange(size), end_times, None)
        batch.given["enough_returns"][:] = 10**6
        batch.given["enough_steps"][:] = 10**6
        assert sum(sum(kernel.run(batch, queue, 0)) for queue in queues) == size
        return batch.state

    one_at_a_time = run(CpuKernel(program, host(), FLOAT64), np.arange(size)[:, None])
    monkeypatch.setattr(Target, "shape", lambda *arguments: Shape(8, groups))
    together = run(CpuKernel(program, host(), FLOAT64), [np.arange(size)])
    np.testing.assert_array_equal(together["t"], end_times)
    for name in ("y", "steps", "tally"):
        np.testing.assert_array_equal(together[name], one_at_a_time[name])
