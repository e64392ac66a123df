"""Errors that concern only `aux` quantities.

These quantities do not act on the solution. So one that cannot be computed is left out with a
warning, together with the definitions that only it uses, and the model still runs.
"""

import contextlib
import re
from collections.abc import Iterable, Iterator

from ..._errors import InputError, warn
from ..syntax import NAME
from .declarations import Declarations, Entry


class DeferredErrors:
    """The errors of definitions that only `aux` lines use. Any other error ends the reading."""

    def __init__(self, declarations: Declarations) -> None:
        self._definitions = declarations.fixed | declarations.functions | declarations.tables
        essential = [*declarations.rates.values(), *declarations.initial_values.values()]
        for reset in declarations.resets:
            texts = (reset.condition, *(text for _, text in reset.assignments))
            essential += [Entry(reset.line, "global", text) for text in texts]
        used_by_auxiliary = self._keys_used_by(declarations.auxiliary.values())
        self._deferrable_keys = used_by_auxiliary - self._keys_used_by(essential)
        self._errors: dict[str, InputError] = {}
        for key, error in declarations.unsupported.items():
            with self.deferring(key):
                raise error

    @contextlib.contextmanager
    def deferring(self, key: str) -> Iterator[None]:
        """Keep an error from the work on one definition, if only `aux` lines use that."""
        try:
            yield
        except InputError as error:
            if key not in self._deferrable_keys:
                raise
            self._errors[key] = error

    def first_error_behind(self, entry: Entry) -> InputError | None:
        """Return the error of the first failed definition that an entry depends on, if any."""
        if not self._errors:
            return None
        used_keys = self._keys_used_by([entry])
        for key, error in self._errors.items():
            if key in used_keys:
                return error
        return None

    def _keys_used_by(self, entries: Iterable[Entry]) -> set[str]:
        """Return the keys in these entries' formulas, and in the definitions of those, and so on.

        The text is searched and not parsed, because a formula may be one that cannot be parsed.
        """
        used_keys: set[str] = set()
        pending = list(entries)
        while pending:
            entry = pending.pop()
            keys = set(re.findall(NAME, entry.text.casefold()))
            new_keys = keys - set(entry.arguments) - used_keys
            used_keys |= new_keys
            pending += [self._definitions[key] for key in new_keys if key in self._definitions]
        return used_keys


@contextlib.contextmanager
def left_out_on_error(auxiliary: Entry) -> Iterator[None]:
    """Turn an error from the work on one `aux` line into a warning."""
    try:
        yield
    except InputError as error:
        warn(f"the aux quantity {auxiliary.name} is left out: {error}")
