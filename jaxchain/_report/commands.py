"""The command lines that repeat a study's calls of the library, for the page to print."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .plan import ModelRecipe, Span

_DIGITS_OF_AN_END = 12  # which keeps a command short, and changes a range by nothing that shows


@dataclass(frozen=True)
class Grid:
    """Evenly spaced values. Unlike their array, this can be written as `LOW:HIGH:COUNT`."""

    span: Span
    count: int

    def values(self) -> np.ndarray:
        """Return the values, exactly as the command would make them."""
        return np.linspace(*rounded_span(self.span), self.count)


def rounded(value: float, digits: int) -> float:
    """Round to so many significant digits, so that a command can give the very same number."""
    return float(f"{value:.{digits}g}")


def rounded_span(span: Span) -> Span:
    """Return a range with the ends that a printed command gives."""
    return rounded(span[0], _DIGITS_OF_AN_END), rounded(span[1], _DIGITS_OF_AN_END)


def command_line(words: list[str]) -> str:
    """Return the line to type into a shell, for these arguments."""
    return shlex.join(["jaxchain", *words])


def analysis_words(analysis: str, model: ModelRecipe, keywords: Mapping[str, Any]) -> list[str]:
    """Return the arguments of the command that does what this call of an analysis does."""
    words = [analysis.replace("_", "-"), model.source]
    for name, value in model.values.items():
        words += ["--set", f"{name}={_text(value)}"]
    if model.positive is True:
        words.append("--positive")
    elif model.positive:
        words.append(f"--positive={','.join(model.positive)}")
    if model.omits_noise:
        words.append("--no-noise")
    return words + option_words({"period": model.period, "encoding": model.encoding, **keywords})


def option_words(keywords: Mapping[str, Any]) -> list[str]:
    """Return the options that stand for these keywords. Most are `--name VALUE`."""
    words = []
    for name, value in keywords.items():
        flag = name.replace("_", "-")
        if value is None or name == "span":
            continue
        if name == "vary":
            for varied, grid in value.items():
                words += ["--vary", f"{varied}={_range_text(grid.span)}:{grid.count}"]
        elif name == "parameter":
            words += ["--vary", f"{value}={_range_text(keywords['span'])}"]
        elif name == "spans":
            for varied, span in value.items():
                words += ["--vary", f"{varied}={_range_text(span)}"]
        elif name == "box":
            words += [f"--box={varied}={_range_text(span)}" for varied, span in value.items()]
        elif name == "starts":
            words += [f"--start={_assignments(start)}" for start in value]
        elif name == "states":
            words += [f"--state={state}" for state in value]
        elif name == "lyapunov":
            words += ["--exponents", _text(value)]
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", _text(value)]
    return words


def _range_text(span: Span) -> str:
    return ":".join(map(_text, rounded_span(span)))


def _assignments(values: Mapping[str, float]) -> str:
    return ",".join(f"{name}={_text(value)}" for name, value in values.items())


def _text(value: Any) -> str:
    """Write a value. A float gets the fewest digits that read back as the same number."""
    if not isinstance(value, float):
        return str(value)
    return repr(float(value)).removesuffix(".0").replace("e-0", "e-")
