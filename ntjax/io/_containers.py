"""Files of named arrays, each as an xarray dataset. Their kind is told from their first bytes."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import WHOLE_FILE, require_within_limit
from ntjax.io._text import head, require_readable_whole

_HDF5, _OPUS = b"\x89HDF\r\n\x1a\n", b"\n\n\xfe\xfe"
_MATLAB_HEADER_BYTES = 512
Chosen = list[str] | None
"""The variables of a spectrum that the user named, if any. None for a recording."""


def kind_of_file(path: PathLike) -> str | None:
    if Path(path).is_dir():
        return "Zarr" if Path(path).suffix.lower() == ".zarr" else None
    start = head(path)
    if start.startswith(b"MATLAB"):
        return "MATLAB 7.3" if start[_MATLAB_HEADER_BYTES:].startswith(_HDF5) else "MATLAB"
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "CDF-5" if start[3] == 5 else "classic netCDF"
    if any(start[offset:].startswith(_HDF5) for offset in (0, 512, 1024, 2048)):
        return "HDF5"
    if start.startswith(_OPUS):
        return "OPUS"
    if start.startswith(b"TDSm"):
        return "TDMS"
    if b"##JCAMP" in start.upper().replace(b" ", b"") or b"##XYDATA" in start.upper():
        return "JCAMP-DX"
    return "MATLAB" if Path(path).suffix.lower() == ".mat" and b"\0" in start[:4] else None


def is_container(path: PathLike) -> bool:
    return kind_of_file(path) is not None


def _opened(path: PathLike, kind: str, chosen: Chosen, files: contextlib.ExitStack) -> Any:
    from ntjax.io import _arrays, _hdf5, _jcamp, _matlab, _netcdf, _opus

    if kind in _netcdf.ENGINES and (kind != "HDF5" or chosen is not None):
        dataset = files.enter_context(_netcdf.open_netcdf(path, _netcdf.ENGINES[kind]))
        if kind != "HDF5" or not _hdf5.has_groups(path, dataset, chosen or []):
            return _arrays.described(dataset)
    if kind in ("HDF5", "MATLAB 7.3", "TDMS"):
        dataset = (_hdf5.open_tdms if kind == "TDMS" else _hdf5.open_hdf5)(path, files)
        require_within_limit(WHOLE_FILE, dataset.nbytes * (chosen is not None), _arrays.TOO_LARGE)
        return dataset
    require_readable_whole(path)
    if kind == "OPUS":
        return _opus.read_opus(path, chosen or [])
    return _jcamp.read_jcamp(path) if kind == "JCAMP-DX" else _matlab.read_matlab(path)


@contextlib.contextmanager
def open_container(path: PathLike, chosen: Chosen) -> Iterator[Any]:
    if (kind := kind_of_file(path)) is None:
        raise InputError(f"cannot open {path} as netCDF, HDF5 or Zarr: it starts as none of them")
    with contextlib.ExitStack() as files:
        with reading(f"{path} as {kind}"):
            dataset = _opened(path, kind, chosen, files)
        yield dataset


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # other people's parsers fail on a damaged file in any way
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"cannot read {what}: {cause}; save it again", "unreadable") from None
