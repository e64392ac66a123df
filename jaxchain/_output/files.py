"""`save` and `load`."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError
from .._version import FORMAT_VERSION
from .atomic import replacing, writable
from .reading import analysis_of
from .table import write_csv

if TYPE_CHECKING:
    import xarray as xr

RESULT_SUFFIXES = (".nc", ".csv")


def save(result: "xr.Dataset", path: str | os.PathLike[str]) -> None:
    """Write a result as netCDF (`.nc`), which `load` reads back whole, or export its values as `.csv`.

    The file appears whole or not at all, and one that was there is kept until then.
    """
    analysis_of(result)
    target = writable(path, RESULT_SUFFIXES)
    with replacing(target) as scratch:
        if target.suffix.lower() == ".csv":
            write_csv(result, scratch)
        else:
            # Built in memory: HDF5 cannot close a file after a failed write, and then crashes the process.
            buffer = io.BytesIO()
            result.drop_encoding().to_netcdf(buffer, engine="h5netcdf")
            scratch.write_bytes(buffer.getvalue())


def load(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Read a result that `save` wrote as netCDF. Nothing in the file is run."""
    import xarray as xr

    source = Path(os.path.expanduser(path))
    if not os.path.isfile(source):
        raise InputError(f"cannot read {source}: there is no such file")
    if source.suffix.lower() == ".csv":
        raise InputError(f"cannot load {source}: CSV is for export only; save as .nc to load or plot a result again")
    try:
        result = xr.load_dataset(source, engine="h5netcdf", decode_times=False, decode_timedelta=False)
    except PermissionError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read {source}: it is damaged, or not a netCDF-4 file") from error
    version = result.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or "analysis" not in result.attrs:
        raise InputError(f"{source} is not a jaxchain result: it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this release reads up to {FORMAT_VERSION}: upgrade jaxchain"
        )
    return result
