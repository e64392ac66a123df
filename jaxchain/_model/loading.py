"""`load_model`: from a name or a path to a model."""

import os
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path

from .._errors import InputError, unknown
from .catalogue import builtin_names, builtin_text
from .equations import period_from
from .model import Model
from .text_file import read_text
from .toml_file import model_from_toml
from .xppaut.reader import model_from_ode


def load_model(
    source: str | os.PathLike[str], *, positive: bool | Iterable[str] | None = None, period: float | str | None = None
) -> Model:
    """A built-in model by its name, a `.toml` or `.ode` file, or the `Model` called `name` in `"file.py:name"`.

    A model file is parsed and never run. A Python file is run, so load only those that you trust.

    Args:
        source: The name or path.
        positive: The populations, as for `Model`, in place of those that the file declares.
        period: The same for the forcing's period, which may be a formula of the parameters.
    """
    model = _loaded(source)
    if positive is not None or period is not None:
        model = model.with_values()
        forcing = period_from(period, model.params) if isinstance(period, str) else period
        model._declare(model.positive if positive is None else positive, model.period if forcing is None else forcing)
    return model


def _loaded(source: str | os.PathLike[str]) -> Model:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a Model, a built-in name, a path or 'file.py:name', not {source!r}")
    text = os.fspath(source)
    if text in builtin_names():
        return model_from_toml(builtin_text(text), text, text)
    file, _, name = text.rpartition(":")
    if file.endswith(".py"):
        return _from_python(_existing(file), name)
    if text.endswith(".py"):
        return _from_python(_existing(text), None)
    if not Path(text).suffix and not os.path.isfile(text) and os.sep not in text:
        raise unknown(
            "model",
            text,
            [*builtin_names(), *sorted(p.name for kind in ("*.toml", "*.ode") for p in Path().glob(kind))],
        )
    path = _existing(text)
    reader = model_from_ode if path.suffix.lower() == ".ode" else model_from_toml
    return reader(read_text(path), path.stem, str(path))


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def _existing(text: str) -> Path:
    path = Path(os.path.expanduser(text))
    if not os.path.exists(path):
        siblings = sorted(p.name for p in path.parent.glob("*") if p.suffix == path.suffix)
        raise InputError(f"{path} does not exist: {unknown('file', path.name, siblings)}")
    return path


def _from_python(path: Path, name: str | None) -> Model:
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import its neighbours
    try:
        found = runpy.run_path(str(path), run_name=path.stem + "_model")
    except Exception as error:
        raise InputError(f"{path} fails to run: {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)
    models = {key: value for key, value in found.items() if isinstance(value, Model)}
    for key, model in models.items():
        model.name = key if model.name in ("rhs", "<lambda>") and key != "model" else model.name
    if name in models:
        return models[name]
    if name is None and len(models) == 1:
        return next(iter(models.values()))
    if name in found or not models:
        what = f"{name!r} in {path} is not a" if name in found else f"{path} defines no"
        raise InputError(f"{what} jaxchain.Model: write model = jaxchain.Model(rhs, states=..., params=...)")
    if name is None:
        raise InputError(f"{path} defines several models: write {path}:NAME with one of {', '.join(models)}")
    raise InputError(f"{path}: {unknown('model', name, models)}")
