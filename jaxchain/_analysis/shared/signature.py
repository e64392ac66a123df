"""The decorator that gives an analysis its shared keywords."""

import functools
import inspect
import re
import textwrap
import typing
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from ..._engines.devices import using_devices
from ..._runner.keywords import Keyword, declarations

P = ParamSpec("P")
Result = TypeVar("Result")

_DOCSTRING_WIDTH = 96  # as wide as the docstring of a function can be in the source
_INDENT = "    "


def with_shared_keywords(analysis: Callable[P, Result]) -> Callable[P, Result]:
    """Expand `**shared: Unpack[Group]` into the keywords of that group.

    Callers, `help` and the manual then see each keyword with its type, default and meaning. A
    keyword that means something special in this analysis can be explained in its own docstring.
    Inside the function, `shared` holds every keyword of the group, with defaults filled in.
    """
    *own, rest = inspect.signature(analysis).parameters.values()
    (group,) = typing.get_args(rest.annotation)
    declared = declarations(group)
    defaults = {name: keyword.default for name, (_, keyword) in declared.items()}
    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=keyword.default, annotation=kind
        )
        for name, (kind, keyword) in declared.items()
    ]
    signature = inspect.signature(analysis).replace(parameters=[*own, *shared])

    @functools.wraps(analysis)
    def checked(*arguments: Any, **keywords: Any) -> Result:
        """Refuse an unknown keyword as Python would, and fill in the defaults."""
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(
                    f"{analysis.__name__}() got an unexpected keyword argument {name!r}"
                )
        with using_devices():
            return analysis(*arguments, **(defaults | keywords))

    checked.__dict__["__signature__"] = signature
    checked.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    checked.__annotations__["return"] = signature.return_annotation
    meanings = {name: keyword for name, (_, keyword) in declared.items()}
    checked.__doc__ = _with_meanings(inspect.cleandoc(analysis.__doc__ or ""), meanings)
    return checked


def _with_meanings(docstring: str, keywords: dict[str, Keyword]) -> str:
    """Add to the docstring's `Args` section the keywords that it does not explain itself."""
    section = re.search(r"^Args:\n(?: +.*(?:\n|$))+", docstring, re.MULTILINE)
    if section is None:  # as under `python -OO`, which strips docstrings
        return docstring
    lines = [section[0].rstrip()]
    for name, keyword in keywords.items():
        if f"\n    {name}:" not in section[0]:
            lines += textwrap.wrap(
                f"{name}: {keyword.meaning}",
                _DOCSTRING_WIDTH,
                initial_indent=_INDENT,
                subsequent_indent=2 * _INDENT,
                break_on_hyphens=False,
            )
    return docstring[: section.start()] + "\n".join(lines) + "\n" + docstring[section.end() :]
