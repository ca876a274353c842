"""Download a line list from HITRAN."""

import http.client
import os
import shutil
import socket
import ssl
import tempfile
import urllib.error
import urllib.request
import warnings
from collections.abc import Sequence
from pathlib import Path

from ntjax._core.checks import ascending_pair
from ntjax._core.errors import InputError, NtjaxError
from ntjax._core.files import PathLike, atomic, cache_directory
from ntjax.lines._read import read_lines
from ntjax.physics import isotopologue_table, mass_daltons, molecule_name, molecule_number

_HITRAN_URL = "https://hitran.org"
_RECORD_LENGTH = 160
_TIMEOUT_SECONDS = 60
_FORBIDDEN = 403


def fetch_lines(
    molecule: str | int,
    band: tuple[float, float],
    *,
    isotopologues: Sequence[int] | None = None,
    output: PathLike | None = None,
) -> Path:
    """Download a line list from HITRAN, once, and return the path of its `.par` file.

    `NTJAX_HITRAN_URL` names a mirror.

    Args:
        molecule: A HITRAN name or number.
        band: The lowest and the highest wavenumber, cm⁻¹.
        isotopologues: Their numbers within the molecule; by default all.
        output: Where to save the file; by default in the cache.
    """
    number, (low, high) = molecule_number(molecule), ascending_pair("the band", band)
    table = isotopologue_table()
    rows = table["molecule"] == number
    own, of_hitran = (table[name][rows].tolist() for name in ("isotopologue", "global_id"))
    ids = dict(zip(own, of_hitran, strict=True))
    wanted = sorted(set(isotopologues or ids))
    for isotopologue in wanted:
        mass_daltons(number, isotopologue)  # refuses one that does not exist
    name = f"{molecule_name(number)}_{low:.10g}-{high:.10g}_iso{'-'.join(map(str, wanted))}.par"
    cached = cache_directory() / "lines" / name
    target = Path(output or cached)
    with tempfile.TemporaryDirectory() as folder:
        source = cached
        if not _is_whole(cached, number):
            host = os.environ.get("NTJAX_HITRAN_URL", _HITRAN_URL).rstrip("/")
            _download(host, [ids[i] for i in wanted], (low, high), source := Path(folder, name))
            if not source.read_bytes().strip():
                where = f"{molecule} in {low:g}–{high:g} cm⁻¹"
                raise InputError(f"HITRAN has no lines of {where}; check the band")
            if not _is_whole(source, number):
                raise NtjaxError(f"the reply of {host} is no whole line list; try again later")
        if source != target:
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                with atomic(target, is_long=True) as scratch:
                    shutil.copyfile(source, scratch)
            except OSError:
                if output is not None:
                    raise
                # The cache cannot be written, and the download is not to be lost.
                target = shutil.copyfile(source, Path(tempfile.mkdtemp(prefix="ntjax-"), name))
    return target


def _is_whole(path: Path, molecule: int) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            read_lines(path, molecule)
    except InputError:
        return False
    return len(path.read_bytes().rstrip(b"\r\n").rpartition(b"\n")[2]) >= _RECORD_LENGTH


def _download(host: str, global_ids: list[int], band: tuple[float, float], target: Path) -> None:
    query = f"iso_ids_list={','.join(map(str, global_ids))}&numin={band[0]}&numax={band[1]}"
    with target.open("wb") as file:
        try:
            address = f"{host}/lbl/api?{query}"
            with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as reply:
                shutil.copyfileobj(reply, file)
                if reply.length:  # what is left of the length that the server stated
                    raise http.client.IncompleteRead(b"")
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise NtjaxError(_failure(error, host)) from None


def _failure(error: Exception, host: str) -> str:
    if isinstance(error, urllib.error.HTTPError):
        error.close()
        if error.code == _FORBIDDEN:
            return f"{host} refused the request: the daily limit is used up; try tomorrow"
        return f"{host} has no such lines, or is out of order (HTTP {error.code}); check the band"
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    elsewhere = "download a .par file elsewhere and pass it with --lines"
    if isinstance(cause, ssl.SSLCertVerificationError):
        remedy = f"check this machine's clock and certificates, or {elsewhere}"
        return f"the certificate of {host} cannot be trusted ({cause.verify_message}); {remedy}"
    if isinstance(cause, ssl.SSLError):
        return f"no secure connection to {host} ({cause.reason}); check any proxy, or {elsewhere}"
    if isinstance(cause, TimeoutError):
        return f"{host} is too slow: it sent nothing for {_TIMEOUT_SECONDS:g} s; try again later"
    if isinstance(cause, http.client.HTTPException | ConnectionResetError | ConnectionAbortedError):
        return f"the download from {host} was cut short, and is not kept; try again"
    if isinstance(cause, ValueError | str):
        return f"{host} is no address ({cause}); check NTJAX_HITRAN_URL"
    if isinstance(cause, ConnectionError | socket.gaierror) or cause is not error:
        return f"cannot reach {host}: it or this machine seems offline; connect, or {elsewhere}"
    return f"the download from {host} failed ({cause}); mend that and try again"
