"""The arrays that a kernel takes, and their order."""

from ..._program.base import Batch, Program

_GROUPS = ("state", "given", "outputs", "tables")  # attributes of both `Program` and `Batch`


def layout(program: Program) -> list[tuple[str, str]]:
    """Return the group and name of each array, in the order in which a kernel takes them."""
    return [(group, name) for group in _GROUPS for name in getattr(program, group)]


def checked_lengths(program: Program, batch: Batch) -> list[int]:
    """Return the length of each array in `layout`, if all are as `program` declares.

    A length is the rows of an output, or the entries of a table. A kernel ignores the others.

    A kernel trusts its pointers, so this is the last place where a slip is an error and not a
    crash.
    """
    lengths = []
    for group, name in layout(program):
        array = batch.tables[name] if group == "tables" else getattr(batch, group).arrays[name]
        spec = getattr(program, group)[name]
        length = array.shape[1 if group == "outputs" else 0]
        shape: tuple[int, ...]
        if group == "tables":
            # A table may not be empty, because an index out of range reads its last entry.
            shape = (max(1, length),)
        elif group == "outputs":
            shape = (batch.size, length, *spec.shape)
        else:
            shape = (batch.size, *spec.shape)
        if array.shape != shape or array.dtype != spec.dtype:
            raise TypeError(f"{name} does not have the shape and type that the program declares")
        lengths.append(length)
    return lengths
