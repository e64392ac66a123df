"""The keywords that the analyses share. Each is declared and explained here, and nowhere else.

An analysis takes one of the groups below as `**shared: Unpack[Group]`. The decorator
`with_shared_keywords` then puts the group's keywords into its signature and its docstring.
"""

import os
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict

Path = str | os.PathLike[str]
Members = Mapping[str, Any] | Path  # columns of values, or the path of a table


@dataclass(frozen=True)
class Keyword:
    """What a shared keyword means, and its value if the caller does not give it."""

    meaning: str
    default: Any = None


class AxisKeywords(TypedDict, total=False):
    """Which members an ensemble has."""

    vary: Annotated[
        Mapping[str, Any] | None,
        Keyword(
            "Values of parameters or initial values, as in `{'K': np.linspace(1, 10, 500)}`. "
            "Every combination of them runs, and the result has a dimension for each name."
        ),
    ]
    members: Annotated[
        Members | None,
        Keyword(
            "Columns of equal length, or the path of a `.csv` or `.xlsx` table. "
            "Each row runs as one member, along the dimension `member`."
        ),
    ]


class SolverKeywords(TypedDict, total=False):
    """How the equations are integrated."""

    solver: Annotated[
        Any,
        Keyword(
            'A diffrax solver or its name, `"Taylor"` or `"Rodas5P"`. The default is Dopri8, and '
            "Tsit5 in float32. By default a member changes to the stiff solver Rodas5P for as long "
            "as it is stiff."
        ),
    ]
    rtol: Annotated[
        float | None,
        Keyword(
            "The relative error that is allowed in one step. "
            "The default is 1e-9, and 1e-5 in float32."
        ),
    ]
    atol: Annotated[
        float | None,
        Keyword(
            "The absolute error that is allowed in one step, in states that are not populations. "
            "The default is `rtol/1000` times the state's size. `simulate` takes that size to be "
            "at most 1."
        ),
    ]
    max_steps: Annotated[
        int | None,
        Keyword(
            "The most steps for one member. By default a member is stopped after a million "
            "steps that barely move it, or after 1e8 steps in all."
        ),
    ]
    max_dt: Annotated[
        float | None,
        Keyword("The longest step. Set it below the length of any short pulse in the model."),
    ]
    devices: Annotated[
        Any,
        Keyword(
            '`"cpu"`, `"gpu"` or a list of JAX devices. By default a job of at least 8,192 members '
            "takes the machine's NVIDIA GPUs, if it has any."
        ),
    ]


class EngineKeywords(TypedDict, total=False):
    """What does the computing. Every analysis that can take long has these."""

    engine: Annotated[
        str,
        Keyword(
            '`"fused"` for our own kernels, `"diffrax"`, or `"auto"`, which takes the fused '
            "engine whenever it can run the model.",
            default="auto",
        ),
    ]
    threads: Annotated[
        int | None,
        Keyword("How many CPU cores to use. By default all that this process may use."),
    ]
    progress: Annotated[
        bool | None,
        Keyword("Whether to show a progress bar. By default only on a terminal or in a notebook."),
    ]


class LargeRunKeywords(TypedDict, total=False):
    """What a very large ensemble may need."""

    dtype: Annotated[
        Any,
        Keyword('`"float64"`, the default, or `"float32"`, which is quicker and less exact.'),
    ]
    checkpoint: Annotated[
        Path | None,
        Keyword(
            "A folder in which finished chunks are kept. "
            "After an interruption, the same call goes on from there."
        ),
    ]
    client: Annotated[Any, Keyword("A Dask client, whose workers then run the chunks.")]
    store: Annotated[
        Path | None,
        Keyword(
            "A path ending in `.zarr`, to which the result is written. Where it can be, it is "
            "written chunk by chunk, and the dataset that is returned reads it on demand."
        ),
    ]


class EnsembleKeywords(AxisKeywords, SolverKeywords, EngineKeywords, LargeRunKeywords, total=False):
    """All shared keywords, for an analysis that integrates each member of an ensemble."""


class NoiseKeywords(TypedDict, total=False):
    """How the paths of a model with noise are drawn."""

    seed: Annotated[
        int,
        Keyword(
            "Fixes the noise. A path depends only on the seed, the step, and the numbers of its "
            "member and of itself.",
            default=0,
        ),
    ]
    common_noise: Annotated[
        bool,
        Keyword(
            "Whether all members feel the same noise, path by path. Differences between them are "
            "then far less blurred by chance.",
            default=False,
        ),
    ]
    dt: Annotated[
        float | None,
        Keyword(
            "The step for a model with noise, which is then not checked. By default a pilot run "
            "chooses it, and `rtol` is the bias that it may show, in standard deviations: 0.002, "
            "or less for over 100,000 paths."
        ),
    ]


class NoisyEnsembleKeywords(EnsembleKeywords, NoiseKeywords, total=False):
    """All shared keywords, for an analysis that takes models with noise."""


def declarations(group: type) -> dict[str, tuple[Any, Keyword]]:
    """Return the type and the declaration of each keyword in a group, by its name."""
    hints = typing.get_type_hints(group, include_extras=True)
    return {name: typing.get_args(hint) for name, hint in hints.items()}


DEFAULTS = {name: keyword.default for name, (_, keyword) in declarations(EnsembleKeywords).items()}
