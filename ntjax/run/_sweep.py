"""Invert a grid of simulated measurements, and score each against its truth."""

import contextlib
import functools
import itertools
import json
import math
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas
import xarray

from ntjax import studies
from ntjax._core import columns
from ntjax._core.checks import taken
from ntjax._core.errors import InputError
from ntjax._core.files import PathLike
from ntjax._core.limits import require_within_limit
from ntjax._core.linestrengths import Linestrengths
from ntjax._core.naming import digest, run_id
from ntjax._core.profile import Profile
from ntjax.io import Chunk, Header, Study, as_chunk, parse_study, plain, read_study, stamp
from ntjax.run._engine import WAIT_SECONDS, Job, RunOptions, check_output, run_to_dataset
from ntjax.solve import BAYESIAN, DEFAULT_T_RANGE, ExpectedProfiles, Settings, invert_tables

_RANDOM = "random"
_CHUNK_SIZE = 128
_RANDOM_MARGIN = 0.02  # of the search range, that random profiles keep clear of its ends


class _Estimator(NamedTuple):
    label: str
    gamma: float
    settings: Settings


def sweep(
    study: PathLike | Mapping[str, Any],
    *,
    output: PathLike | None = None,
    prior: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    slurm: int | None = None,
    slurm_gpu: bool = False,
    wait: float = WAIT_SECONDS,
    chunk_size: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xarray.Dataset:
    """Invert a grid of simulated measurements, and score each against its truth.

    As in `batch`: `workers`, `scheduler`, `slurm`, `slurm_gpu`, `wait`, `chunk_size`, `overwrite`
    and `progress`.

    Args:
        study: A TOML file, or the same keys in a mapping.
        output: A `.nc`, `.zarr` or `.csv` file. With one, a run that stopped resumes.
        prior: Expected profiles for the methods auto and fast, as in `invert`.
    """
    running, path = taken(RunOptions, locals()), None if output is None else check_output(output)
    return run_to_dataset(sweep_job(study, prior), path, running)


def _name(function: str | Callable) -> str:
    inner = getattr(function, "func", function)
    return function if isinstance(function, str) else getattr(inner, "__name__", "custom")


def _estimators(study: Study, prior: ExpectedProfiles | None) -> list[_Estimator]:
    settings = functools.partial(Settings, bins=study.bins, t_range=study.t_range)
    found = [
        _Estimator(name, np.nan, settings(method=name, prior=prior if name in BAYESIAN else None))
        for name in study.methods
    ]
    if prior is not None and not set(study.methods) & set(BAYESIAN):
        raise InputError("a prior applies only to the methods auto and fast; add one to the study")
    for regularizer in study.regularizers:
        lcurve = functools.partial(settings, method="lcurve", regularizer=regularizer)
        name = _name(regularizer)
        found += [_Estimator(f"{name} + {_name(r)}", np.nan, lcurve(rule=r)) for r in study.rules]
        found += [_Estimator(name, gamma, lcurve(gamma=[gamma])) for gamma in study.gamma]
    return [estimator._replace(settings=estimator.settings.resolved()) for estimator in found]


@contextlib.contextmanager
def importable_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, str(folder.absolute()))
    try:
        yield
    finally:
        sys.path.remove(str(folder.absolute()))


def sweep_job(source: PathLike | Mapping[str, Any], prior: Any = None) -> Job:
    if isinstance(source, Mapping):
        study, folder = parse_study(source), Path()
    else:
        study, folder = read_study(source), Path(source).parent
    studies.require_relative_noise(study.noise)
    per_estimator = len(study.profiles) * len(study.lines) * len(study.noise) * len(study.seeds)
    count = len(study.methods) + len(study.regularizers) * (len(study.rules) + len(study.gamma))
    require_within_limit("cells in a sweep", per_estimator * count, "split the study")
    expected = None if prior is None else ExpectedProfiles(prior)
    with importable_from(Path()), importable_from(folder):
        estimators = _estimators(study, expected)
    profiles = {
        n: None if n == _RANDOM else studies.find_profile(n, folder) for n in study.profiles
    }
    solver = _SweepSolver(study, estimators, profiles)
    for name, lines in itertools.product(study.profiles, study.lines):
        solver.exact(name, lines, 0)  # refuses what cannot be simulated, before any work

    cells = np.unravel_index(np.arange(math.prod(solver.shape)), solver.shape)
    labels = {
        "estimator": np.array([estimator.label for estimator in estimators], object)[cells[0]],
        "gamma": np.array([estimator.gamma for estimator in estimators])[cells[0]],
        "lines": np.array(list(study.lines), object)[cells[1]],
        "profile": np.array(study.profiles, object)[cells[2]],
        "noise": np.array(study.noise)[cells[3]],
        "seed": np.array(study.seeds)[cells[4]],
        "sample": np.arange(cells[0].size),
    }
    named = study._replace(regularizers=list(map(_name, study.regularizers)))
    named = named._replace(rules=list(map(_name, study.rules)))
    described = named._asdict() | ({"prior": expected.description} if expected else {})
    identity = [described, list(study.lines), profiles, solver.functions]
    behaviours = [estimator.settings.behaviour for estimator in estimators]
    attributes = stamp() | {
        "run_id": run_id(identity, digest(behaviours)[:12] if any(behaviours) else ""),
        "precision": "float64",
        "settings": json.dumps(plain(described)),
    }
    header = Header({name: (values, {}) for name, values in labels.items()}, attributes, "1")
    return Job(header, range, lambda: solver, _CHUNK_SIZE)


class _SweepSolver:
    def __init__(
        self, study: Study, estimators: list[_Estimator], profiles: dict[str, Profile | None]
    ) -> None:
        self._study, self._estimators, self._profiles = study, estimators, profiles
        self.shape = tuple(map(len, (estimators, study.lines, profiles, study.noise, study.seeds)))
        self.functions = [f for estimator in estimators for f in estimator.settings.functions()]
        self._fixed: dict[tuple[str, str], tuple[Linestrengths, np.ndarray]] = {}

    def exact(self, name: str, lines: str, seed: int) -> tuple[Linestrengths, np.ndarray]:
        """The noiseless table and the true distribution."""
        if (name, lines) in self._fixed:
            return self._fixed[name, lines]
        study, profile = self._study, self._profiles[name]
        if profile is None:
            low, high = study.t_range or DEFAULT_T_RANGE
            margin = _RANDOM_MARGIN * (high - low)
            profile = studies.random_profile(seed, (low + margin, high - margin))
        elower = study.lines[lines]
        table = studies.simulate_linestrengths(
            profile, elower, t0=study.t0, molecule=study.molecule
        )
        simulated = table, studies.binned(profile, study.bins)
        if name != _RANDOM:
            self._fixed[name, lines] = simulated
        return simulated

    def __call__(self, payload: range) -> Chunk:
        study, truths = self._study, []
        results = columns.unsolved(len(payload), study.bins)
        indices = np.unravel_index(payload, self.shape)
        cells = zip(*indices, strict=True)
        for estimator, group in itertools.groupby(cells, lambda cell: cell[0]):
            tables: list[Linestrengths | InputError] = []
            for _, line_set, profile, noise, seed in group:
                name, lines = study.profiles[profile], list(study.lines)[line_set]
                table, truth = self.exact(name, lines, study.seeds[seed])
                # Every estimator meets the same draws, so that their differences are not luck.
                cell = zlib.crc32(f"{name} {lines}".encode())
                rng = np.random.default_rng([study.seeds[seed], cell])
                try:
                    tables.append(studies.with_noise(table, study.noise[noise], rng))
                except InputError as error:
                    tables.append(error)
                truths.append(truth)
            found = invert_tables(tables, self._estimators[estimator].settings)
            found = {name: v for name, v in found.items() if not name.startswith("path_")}
            columns.put(results, slice(len(truths) - len(tables), len(truths)), found)
        chunk, truth = as_chunk(results, {}), np.array(truths)
        miss = chunk["temperature"] - truth
        inside = (chunk["lower"] <= truth) & (truth <= chunk["upper"])
        at_one_gamma = np.isfinite([self._estimators[index].gamma for index in indices[0]])
        without_bars = at_one_gamma | np.isnan(chunk["lower"][:, 0])
        return chunk | {
            "truth": truth,
            "rms_error": np.sqrt(np.mean(miss**2, 1)),
            "t_max_error": miss[:, -1],
            "t_mean_error": miss.mean(1),
            "coverage": np.where(without_bars, np.nan, inside.mean(1)),
        }


def summary_table(results: xarray.Dataset) -> pandas.DataFrame:
    """Mean absolute errors (K) for each estimator, γ and noise level."""
    keys, errors = ["estimator", "gamma", "noise"], ["rms_error", "t_max_error", "t_mean_error"]
    table = pandas.DataFrame({name: results[name].values for name in (*keys, *errors, "coverage")})
    table[errors], table["failed"] = table[errors].abs(), table["rms_error"].isna()
    totals = dict.fromkeys([*errors, "coverage"], "mean") | {"failed": "sum"}
    return table.groupby(keys, dropna=False, sort=False).agg(totals).reset_index()
