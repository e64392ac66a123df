"""Make the text of docs/reference/api.md from the docstrings of the public names.

The docstrings are read from the imported package, because `with_shared_keywords` completes them at
run time. Signatures are shown without their annotations, which print differently in different
versions of Python.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from typing import Any

import griffe
from markdown_text import GENERATED_NOTE, bullet, joined, one_line

import jaxchain as jc
from jaxchain import _registry
from jaxchain._runner.keywords import EnsembleKeywords, declarations

INTRODUCTION = """\
# Python API

Everything here is available after `import jaxchain as jc`. Any other name in the package is
private, and may change. `help(jc.scan)` shows the same text in Python.

A variable such as `maxima[..., state, peak]` is listed with its dimensions, where `...` stands for
the dimensions of whatever was varied. [Results](../results.md) explains how to work with datasets,
and the [glossary](../glossary.md) explains the terms."""

SHARED_INTRODUCTION = """\
## Shared keywords

These keywords mean the same in every analysis that takes them. Where one has another meaning or
default, that analysis lists it among its own arguments.
[Accuracy and solvers](../methods/accuracy.md) says more about the tolerances."""

SHARED_KEYWORDS = {name: keyword for name, (_, keyword) in declarations(EnsembleKeywords).items()}

# The analyses that most users need come first. Any others follow in alphabetical order.
FIRST_ANALYSES = (
    "simulate",
    "scan",
    "lyapunov",
    "basins",
    "equilibria",
    "branches",
    "cycles",
    "curves",
    "phase_plane",
    "persistence",
)

# `ruff format` also formats the code in Markdown files, which would undo the layout chosen here.
NO_FORMATTING = "<!-- fmt:off -->"

CODE_WIDTH = 80  # what the site shows of a code block without scrolling
INDENT = " " * 4

Section = griffe.DocstringSectionKind


def page() -> str:
    """Return the whole page."""
    groups = _public_names_by_group()
    blocks = [INTRODUCTION, GENERATED_NOTE, NO_FORMATTING, _contents(groups)]
    for title, names in groups.items():
        blocks.append(f"## {title}")
        for name in names:
            blocks += _entry(name, getattr(jc, name))
    blocks += ["## Functional responses", *_docstring_blocks(jc.responses)]
    for name in jc.responses.__all__:
        blocks += _entry(f"responses.{name}", getattr(jc.responses, name))
    meanings = [bullet(f"`{name}`: {keyword.meaning}") for name, keyword in SHARED_KEYWORDS.items()]
    blocks += [SHARED_INTRODUCTION, "\n".join(meanings)]
    return joined(blocks)


def _public_names_by_group() -> dict[str, list[str]]:
    """Sort all public functions and classes into the page's sections, so that none is left out."""
    other_analyses = sorted(set(_registry.analysis_names()) - set(FIRST_ANALYSES))
    groups = {
        "Models": ["load_model", "Model"],
        "Analyses": [*FIRST_ANALYSES, *other_analyses],
        "Results and pictures": ["plot", "save", "load", "names", "Regime", "Status"],
        "Errors and warnings": ["InputError", "JaxchainWarning"],
    }
    placed = {name for names in groups.values() for name in names}
    unplaced = [name for name in jc.__all__ if callable(getattr(jc, name)) and name not in placed]
    if unplaced:
        groups["Other names"] = unplaced
    return groups


def _contents(groups: dict[str, list[str]]) -> str:
    items = []
    for title, names in groups.items():
        links = ", ".join(f"[`{name}`](#{name.lower()})" for name in names)
        items.append(bullet(f"{title}: {links}"))
    items.append(bullet("[Functional responses](#functional-responses)"))
    items.append(bullet("[Shared keywords](#shared-keywords)"))
    return "\n".join(items)


def _entry(name: str, value: Any) -> Iterator[str]:
    """Yield the heading, the signature and the description of a function or a class."""
    yield f"### {name}"
    if inspect.isfunction(value) or value is jc.Model:
        yield _signature(name, value)
    yield from _docstring_blocks(value)
    if value is jc.Model:
        yield from _model_members()


def _model_members() -> Iterator[str]:
    members = {name: value for name, value in vars(jc.Model).items() if not name.startswith("_")}
    properties = [
        bullet(f"`{name}`: {inspect.getdoc(value)}")
        for name, value in members.items()
        if isinstance(value, property)
    ]
    yield "**Properties**"
    yield "\n".join(properties)
    yield (
        "`rhs`, `name`, `description` and `period` can be read too, and so can `positive` and\n"
        "`angles`, each of which is a tuple of the names of states."
    )
    for name, value in members.items():
        if inspect.isfunction(value):
            yield from _entry(f"Model.{name}", value)


def _signature(name: str, function: Any) -> str:
    """Return a code block that shows how to call a function."""
    arguments = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self":
            continue
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in arguments:
            arguments.append("*")
        arguments.append(str(parameter.replace(annotation=parameter.empty)).replace("'", '"'))
    called = name.replace("Model.", "model.") if name.startswith("Model.") else f"jc.{name}"
    call = f"{called}({', '.join(arguments)})"
    if len(call) > CODE_WIDTH:
        lines = textwrap.wrap(", ".join(arguments), CODE_WIDTH - len(INDENT))
        call = "\n".join([f"{called}(", *(INDENT + line for line in lines), ")"])
    return f"```py\n{call}\n```"


def _docstring_blocks(value: Any) -> Iterator[str]:
    """Yield the Markdown of each section of a docstring."""
    sections = griffe.Docstring(inspect.getdoc(value) or "").parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    )
    for section in sections:
        if section.kind is Section.text:
            yield section.value
        elif section.kind is Section.parameters:
            yield from _arguments(section.value)
        elif section.kind is Section.returns:
            yield "**Returns**"
            yield section.value[0].description
        elif section.kind is Section.attributes:
            yield "\n".join(bullet(f"`{item.name}`: {item.description}") for item in section.value)
        elif section.kind in (Section.raises, Section.warns):
            yield f"**{section.kind.value.capitalize()}**"
            items = [bullet(f"`{item.annotation}`: {item.description}") for item in section.value]
            yield "\n".join(items)
        elif section.kind is Section.examples:
            yield "**Examples**"
            for kind, text in section.value:
                yield text if kind is Section.text else f"```pycon\n{text}\n```"
        elif section.kind is Section.admonition:
            yield f"**{section.title}**"
            yield section.value.description
        else:
            raise ValueError(f"the page cannot show the {section.kind.value} of {value}")


def _arguments(arguments: list[griffe.DocstringParameter]) -> Iterator[str]:
    """Yield the list of arguments. Shared keywords with their usual meaning are only named."""
    items = []
    shared = []
    for argument in arguments:
        keyword = SHARED_KEYWORDS.get(argument.name)
        if keyword is not None and one_line(argument.description) == one_line(keyword.meaning):
            shared.append(f"`{argument.name}`")
        else:
            items.append(_argument(argument))
    if shared:
        items.append(bullet(f"[Shared keywords](#shared-keywords): {', '.join(shared)}."))
    yield "**Arguments**"
    yield "\n".join(items)


def _argument(argument: griffe.DocstringParameter) -> str:
    """Return an argument's item, with any list in its explanation nested under it."""
    explanation, *choices = re.split(r"^\s*- ", argument.description, flags=re.MULTILINE)
    lines = [bullet(f"`{argument.name}`: {explanation}")]
    lines += [bullet(choice, indent=INDENT) for choice in choices]
    return "\n".join(lines)
