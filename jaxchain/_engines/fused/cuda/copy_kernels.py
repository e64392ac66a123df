"""Two small kernels that gather and scatter rows on a GPU, so that the host need not.

Each has a thread for every number that it copies.
"""

from ..ir import FunctionBuilder
from .loop import begin_thread

_ITEM_BYTES = (1, 4, 8)  # the sizes of all types that a program's arrays can have
_NAN = "0x7FF8000000000000"


def move_ir() -> str:
    """Return the kernel that copies between an array on the device and packed rows.

    The array has the axes `[member // tile, item, member % tile]`. Row `k` of `packed` belongs to
    the member `members[k]`, or without `has_members` to the member `first + k`. With a
    `packed_stride` of 0, all members get the same row.
    """
    out = FunctionBuilder()
    begin_thread(out, "%n_items")
    row, item = _divided(out, "%thread", "%width")
    in_turn = out.assign(f"add i64 %first, {row}")
    with out.when(out.assign("icmp ne i64 %has_members, 0")) as ways:
        listed = _entry(out, "%members", row)
    tile, lane = _divided(out, out.phi("i64", (listed, in_turn), ways), "%tile")
    in_array = _scaled_and_shifted(
        out, _scaled_and_shifted(out, tile, "%width", item), "%tile", lane
    )
    in_packed = _scaled_and_shifted(out, row, "%packed_stride", item)
    is_upload = out.assign("icmp ne i64 %is_upload, 0")
    for n_bytes in _ITEM_BYTES:
        item_type = f"i{8 * n_bytes}"
        with out.when(out.assign(f"icmp eq i64 %item_bytes, {n_bytes}")):
            array = out.address(item_type, "%array", in_array)
            packed = out.address(item_type, "%packed", in_packed)
            source = out.assign(f"select i1 {is_upload}, ptr {packed}, ptr {array}")
            destination = out.assign(f"select i1 {is_upload}, ptr {array}, ptr {packed}")
            out.store(item_type, out.load(item_type, source), destination)
    numbers = "n_items width item_bytes tile packed_stride first has_members is_upload"
    return _module(out, "array packed members", numbers)


def latest_rows_ir() -> str:
    """Return the kernel that does what `rings.latest_rows` does, for an output in float64."""
    out = FunctionBuilder()
    begin_thread(out, "%n_items")
    rest, column = _divided(out, "%thread", "%n_columns")
    count_index, place = _divided(out, rest, "%length")
    member_index, ring = _divided(out, count_index, "%n_rings")
    first_number = out.assign(f"sub i64 {_entry(out, '%counts', count_index)}, %length")
    number = out.assign(f"add i64 {first_number}, {place}")

    ring_length = out.assign("udiv i64 %n_rows, %n_rings")
    mask = out.assign(f"sub i64 {ring_length}, 1")
    row = _scaled_and_shifted(out, out.assign(f"and i64 {number}, {mask}"), "%n_rings", ring)
    row = _scaled_and_shifted(out, _entry(out, "%members", member_index), "%n_rows", row)
    index = _scaled_and_shifted(out, row, "%n_columns", column)
    value = out.load_element("double", "%output", index)
    is_unwritten = out.assign(f"icmp slt i64 {number}, 0")
    value = out.assign(f"select i1 {is_unwritten}, double {_NAN}, double {value}")
    out.store("double", value, out.address("double", "%packed", "%thread"))
    return _module(out, "output packed members counts", "n_items n_rows n_columns n_rings length")


def _divided(out: FunctionBuilder, number: str, divisor: str) -> tuple[str, str]:
    """Return the quotient and the rest."""
    return out.assign(f"udiv i64 {number}, {divisor}"), out.assign(f"urem i64 {number}, {divisor}")


def _scaled_and_shifted(out: FunctionBuilder, number: str, factor: str, offset: str) -> str:
    product = out.assign(f"mul i64 {number}, {factor}")
    return out.assign(f"add i64 {product}, {offset}")


def _entry(out: FunctionBuilder, integers: str, index: str) -> str:
    """Return an entry of an array of int32, widened for use in an address."""
    return out.assign(f"sext i32 {out.load_element('i32', integers, index)} to i64")


def _module(out: FunctionBuilder, pointers: str, numbers: str) -> str:
    """End a kernel, whose parameters have these names."""
    out.begin_block("exit")
    out.append("ret void")
    parameters = [f"ptr %{name}" for name in pointers.split()]
    parameters += [f"i64 %{name}" for name in numbers.split()]
    return out.module(f"define ptx_kernel void @kernel({', '.join(parameters)})")
