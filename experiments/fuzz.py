"""Damage small files at random, and report whatever is neither a result nor an `InputError`."""

import argparse
import bz2
import contextlib
import io
import itertools
import json
import random
import tempfile
import time
import traceback
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ntjax
from ntjax.io._conditions import read_conditions, stated_conditions
from ntjax.io._options import ReadOptions
from ntjax.io._source import resolved
from ntjax.io._study import read_study
from ntjax.run._inputs import open_source
from ntjax.studies import write_par

_INSERTS = [
    *(bytes([byte]) for byte in b"\0\t\n\r \"#%'(),-.019:;=?[]ADEJSes|\xff"),
    *(
        b"nan",
        b"inf",
        b"1e999",
        b"9" * 30,
        b"##",
        b"\xef\xbb\xbf",
        "²µ−".encode(),
        b"null",
        b"\n\n",
    ),
]
_SPECTRUM = "".join(f"{7000 + i / 100},{1 - i % 7 / 50},{i}\n" for i in range(60))
_JCAMP = (
    "##TITLE=a\n##JCAMP-DX=4.24\n##XUNITS=1/CM\n##YUNITS=TRANSMITTANCE\n##YFACTOR=0.01\n"
    "##FIRSTX=7000\n##LASTX=7001\n##NPOINTS=9\n##XYDATA=(X++(Y..Y))\n7000A0JU%T\n7000.6A3j2KB0\n##END=\n"
)
_TABLE = "".join(
    f"{s},{500 * e},{1 + e / 9},0.01,2.5,1900\n" for s in ("a", "#2") for e in range(4)
)


def _every_sample(path: Path) -> Any:
    with open_source(path, ReadOptions(), None, None) as source:
        return resolved(source.load(0, source.count))


def _zipped(content: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.par", content)
    return file.getvalue()


def _targets(folder: Path) -> dict[str, list[tuple[str, bytes, Callable[[Path], Any]]]]:
    write_par(ntjax.studies.synthetic_lines(count=3), folder / "t.par")
    par = (folder / "t.par").read_bytes()
    (folder / "t.data").write_text(" 11 7000.000000,1e-21,500,0.07,0.7\n")
    header = {"order": ["molec_id", "local_iso_id", "nu"], "position": {"nu": 3}}
    header |= {"format": {"molec_id": "%2d", "local_iso_id": "%1d", "nu": "%12.6f"}}
    header |= {"extra": ["sw", "elower", "gamma_air", "n_air"], "extra_separator": ","}
    named = b"molec_id,local_iso_id,nu,sw,elower,gamma_air,n_air\n1,1,7000.0,1e-21,500,0.07,0.7\n"
    across = "\n".join(
        map(" ".join, zip(*(r.split(",")[:2] for r in _SPECTRUM.split()), strict=True))
    )
    table = f"# t0 = 700 K\nsample,elower,snorm,snorm_uc,time,wavenumber\n{_TABLE}"
    profiles = b"profile,x,T (C),chi (%)\na,0,300,1\na,1,900,2\nb,0,400,1\nb,2,500,1\n"

    def conditions(path: Path) -> Any:
        return stated_conditions(read_conditions(path, [Path("a.csv")]), ())

    return {
        "spectra": [
            ("s.csv", f"Frequency (THz),intensity,n\n{_SPECTRUM}".encode(), ntjax.read_spectrum),
            ("s.txt", across.encode(), ntjax.read_spectrum),
            (
                "s.csv",
                f"a,b,c\n{_SPECTRUM}".encode(),
                lambda p: ntjax.read_spectrum(p, columns="a,2"),
            ),
            (
                "s.asc",
                b"*****\n\n\n1 20 760 0.1\n" + b"\n" * 14 + b"7000 1\n7001 1\n",
                ntjax.read_spectrum,
            ),
        ],
        "jcamp": [("s.jdx", _JCAMP.encode(), ntjax.read_spectrum)],
        "tables": [
            ("t.csv", table.encode(), _every_sample),
            ("t.csv", table.partition("#2")[0].encode(), ntjax.read),
        ],
        "lines": [
            ("l.par", par, ntjax.read_gases),
            ("l.out", named, lambda path: ntjax.read_gases(path, band=(6000, 8000))),
            ("l.bz2", bz2.compress(par), ntjax.read_gases),
            ("l.zip", _zipped(par), ntjax.read_gases),
            ("t.header", json.dumps(header).encode(), ntjax.read_gases),
        ],
        "others": [
            ("p.csv", profiles, ntjax.read_profiles),
            (
                "c.csv",
                b"file,pressure (bar),path length,time\na.csv,1.5,2 m,2020-01-01\n",
                conditions,
            ),
            (
                "s.toml",
                (Path(__file__).parents[1] / "tests/format_1/study.toml").read_bytes(),
                read_study,
            ),
        ],
    }


def _damaged(content: bytes, rng: random.Random) -> bytes:
    for _ in range(rng.choice([1, 1, 2, 4, 8])):
        start = rng.randrange(min(len(content), rng.choice([200, 10**6])) + 1)
        stop = start + rng.choice([0, 1, 1, 2, 5, 20, 10**6 * (rng.random() < 0.3)])
        other = rng.randrange(len(content) + 1)
        put = rng.choice(
            [b"", rng.choice(_INSERTS), rng.choice(_INSERTS), content[other : other + 12]]
        )
        content = content[:start] + put + content[stop:]
    return content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--seconds", type=float, default=180, help="for each target")
    arguments, rng, seen = parser.parse_args(), random.Random(), set()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        targets = _targets(Path(folder))
        for target in arguments.targets or targets:
            end, tries = time.monotonic() + arguments.seconds, itertools.count()
            while time.monotonic() < end:
                name, content, read = targets[target][next(tries) % len(targets[target])]
                (path := Path(folder, name)).write_bytes(damaged := _damaged(content, rng))
                try:
                    with contextlib.suppress(ntjax.InputError):
                        read(path)
                except Exception as error:
                    frames = [
                        f
                        for f in traceback.extract_tb(error.__traceback__)
                        if "ntjax" in Path(f.filename).parts
                    ]
                    if (place := (Path(frames[-1].filename).name, frames[-1].lineno)) not in seen:
                        seen.add(place)
                        print(place, repr(error)[:100], name, damaged[:200], flush=True)
            print(f"{target}: {next(tries):,} files, {len(seen)} faults so far", flush=True)


if __name__ == "__main__":
    main()
