"""Small kernels that gather and scatter rows on a GPU, so that the host need not.

Each has a thread for every number that it copies.
"""

from ..ir import FunctionBuilder
from .loop import begin_thread
from .small_kernels import divided, entry, kernel_module, scaled_and_shifted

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
    row, item = divided(out, "%thread", "%width")
    in_turn = out.assign(f"add i64 %first, {row}")
    with out.when(out.assign("icmp ne i64 %has_members, 0")) as ways:
        listed = entry(out, "%members", row)
    in_array = _place_in_tiles(out, out.phi("i64", (listed, in_turn), ways), item)
    in_packed = scaled_and_shifted(out, row, "%packed_stride", item)
    is_upload = out.assign("icmp ne i64 %is_upload, 0")
    _copy_item(out, in_array, in_packed, is_upload)
    numbers = "n_items width item_bytes tile packed_stride first has_members is_upload"
    return kernel_module(out, "array packed members", numbers)


def grid_column_ir() -> str:
    """Return the kernel that fills one item of every member in an array, as `move_ir` lays it out.

    The member `k` gets `packed[(first + k) // stride % n_values]`.
    """
    out = FunctionBuilder()
    begin_thread(out, "%n_items")
    run, _ = divided(out, out.assign("add i64 %first, %thread"), "%stride")
    _, in_packed = divided(out, run, "%n_values")
    _copy_item(out, _place_in_tiles(out, "%thread", "%item"), in_packed, is_upload="true")
    numbers = "n_items width item_bytes tile item first stride n_values"
    return kernel_module(out, "array packed", numbers)


def latest_rows_ir() -> str:
    """Return the kernel that does what `rings.latest_rows` does, for an output in float64."""
    out = FunctionBuilder()
    begin_thread(out, "%n_items")
    rest, column = divided(out, "%thread", "%n_columns")
    count_index, place = divided(out, rest, "%length")
    member_index, ring = divided(out, count_index, "%n_rings")
    first_number = out.assign(f"sub i64 {entry(out, '%counts', count_index)}, %length")
    number = out.assign(f"add i64 {first_number}, {place}")

    ring_length = out.assign("udiv i64 %n_rows, %n_rings")
    mask = out.assign(f"sub i64 {ring_length}, 1")
    row = scaled_and_shifted(out, out.assign(f"and i64 {number}, {mask}"), "%n_rings", ring)
    row = scaled_and_shifted(out, entry(out, "%members", member_index), "%n_rows", row)
    index = scaled_and_shifted(out, row, "%n_columns", column)
    value = out.load_element("double", "%output", index)
    is_unwritten = out.assign(f"icmp slt i64 {number}, 0")
    value = out.assign(f"select i1 {is_unwritten}, double {_NAN}, double {value}")
    out.store("double", value, out.address("double", "%packed", "%thread"))
    return kernel_module(
        out, "output packed members counts", "n_items n_rows n_columns n_rings length"
    )


def _place_in_tiles(out: FunctionBuilder, member: str, item: str) -> str:
    tile, lane = divided(out, member, "%tile")
    return scaled_and_shifted(out, scaled_and_shifted(out, tile, "%width", item), "%tile", lane)


def _copy_item(out: FunctionBuilder, in_array: str, in_packed: str, is_upload: str) -> None:
    for n_bytes in _ITEM_BYTES:
        item_type = f"i{8 * n_bytes}"
        with out.when(out.assign(f"icmp eq i64 %item_bytes, {n_bytes}")):
            array = out.address(item_type, "%array", in_array)
            packed = out.address(item_type, "%packed", in_packed)
            source = out.assign(f"select i1 {is_upload}, ptr {packed}, ptr {array}")
            destination = out.assign(f"select i1 {is_upload}, ptr {array}, ptr {packed}")
            out.store(item_type, out.load(item_type, source), destination)
