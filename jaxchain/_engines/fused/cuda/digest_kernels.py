"""Two small kernels that do what `rings.digest_rows` does, so that the rows stay on the GPU."""

from collections.abc import Callable

from ...._program.rings import Statistic
from ..ir import FunctionBuilder
from .loop import begin_thread
from .small_kernels import divided, entry, kernel_module, scaled_and_shifted

_INFINITY = "0x7FF0000000000000"


def block_statistics_ir() -> str:
    """Return the kernel with a thread for each member, statistic and block.

    `requests` holds a column and a `Statistic` for each statistic.
    """
    out = FunctionBuilder()
    begin_thread(out, "%n_items")
    rest, block = divided(out, "%thread", "%n_blocks")
    member_index, statistic = divided(out, rest, "%n_statistics")
    column, kind = (
        entry(out, "%requests", scaled_and_shifted(out, statistic, "2", i)) for i in "01"
    )
    blocks_to_end = out.assign(f"sub i64 %n_blocks, {block}")
    first_age = out.assign(f"mul i64 {blocks_to_end}, %block_length")

    def value_in_row(place: str) -> str:
        age = out.assign(f"sub i64 {first_age}, {place}")
        return _ring_value(out, member_index, age, column)

    def combined(place: str, so_far: str) -> str:
        value = value_in_row(place)
        by_kind = {
            Statistic.sum: out.assign(f"fadd double {so_far}, {value}"),
            Statistic.product: out.assign(f"fmul double {so_far}, {value}"),
            Statistic.least: _extreme(out, "olt", value, so_far),
            Statistic.greatest: _extreme(out, "ogt", value, so_far),
        }
        result = so_far
        for one_kind, its_result in by_kind.items():
            is_wanted = out.assign(f"icmp eq i64 {kind}, {one_kind.value}")
            result = out.assign(f"select i1 {is_wanted}, double {its_result}, double {result}")
        return result

    result = _folded(out, "1", "%block_length", value_in_row("0"), combined)
    out.store("double", result, out.address("double", "%packed", "%thread"))
    numbers = "n_items n_rows n_columns n_statistics n_blocks block_length"
    return kernel_module(out, "output packed members counts requests", numbers)


def least_distances_ir() -> str:
    """Return the kernel with a thread for each member, which compares its last row with others."""
    out = FunctionBuilder()
    begin_thread(out, "%n_items")

    def nearer(lag_index: str, least: str) -> str:
        age = out.assign(f"add i64 {lag_index}, 2")

        def farther(i: str, greatest: str) -> str:
            column = out.assign(f"add i64 %first_compared, {i}")
            last, earlier = (_ring_value(out, "%thread", each, column) for each in ("1", age))
            difference = out.assign(f"fsub double {earlier}, {last}")
            size = out.call("double", "llvm.fabs.f64", ("double", difference))
            place = scaled_and_shifted(out, "%thread", "%n_compared", i)
            weight = out.load_element("double", "%weights", place)
            return _extreme(out, "ogt", out.assign(f"fmul double {size}, {weight}"), greatest)

        return _extreme(out, "olt", _folded(out, "0", "%n_compared", "0.0", farther), least)

    result = _folded(out, "0", "%n_lags", _INFINITY, nearer)
    out.store("double", result, out.address("double", "%packed", "%thread"))
    numbers = "n_items n_rows n_columns first_compared n_compared n_lags"
    return kernel_module(out, "output packed members counts weights", numbers)


def _ring_value(out: FunctionBuilder, member_index: str, age: str, column: str) -> str:
    """Return a value from a member's ring. The latest row has the `age` 1."""
    number = out.assign(f"sub i64 {entry(out, '%counts', member_index)}, {age}")
    mask = out.assign("sub i64 %n_rows, 1")
    in_ring = out.assign(f"and i64 {number}, {mask}")
    row = scaled_and_shifted(out, entry(out, "%members", member_index), "%n_rows", in_ring)
    return out.load_element("double", "%output", scaled_and_shifted(out, row, "%n_columns", column))


def _extreme(out: FunctionBuilder, comparison: str, value: str, so_far: str) -> str:
    is_beyond = out.assign(f"fcmp {comparison} double {value}, {so_far}")
    return out.assign(f"select i1 {is_beyond}, double {value}, double {so_far}")


def _folded(
    out: FunctionBuilder, start: str, stop: str, first: str, combined: Callable[[str, str], str]
) -> str:
    """Emit a loop from `start` up to `stop`, which runs at least once, and return its last value.

    `combined` takes the loop's index and the value so far, and gives the next value.
    """
    label = out.new_label("fold")
    index = f"%{label}.index"
    so_far = f"%{label}.value"
    out.begin_loop(label)
    out.append(f"{index} = phi i64 [{start}, %{label}.in], [{index}.next, %{label}.end]")
    out.append(f"{so_far} = phi double [{first}, %{label}.in], [{so_far}.next, %{label}.end]")
    value = combined(index, so_far)
    out.begin_block(f"{label}.end")
    out.append(f"{so_far}.next = freeze double {value}")
    out.append(f"{index}.next = add i64 {index}, 1")
    goes_on = out.assign(f"icmp slt i64 {index}.next, {stop}")
    out.branch(goes_on, label, f"{label}.done", next_block=f"{label}.done")
    return f"{so_far}.next"
