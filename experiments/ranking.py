"""Rank regularizers × γ rules, and the default, by RMS error on the same simulated paths."""

import functools

import jax
import numpy as np

import ntjax
from experiments.cases import markdown
from experiments.held_out import held_out_cases
from ntjax import regularizers, rules, solve

RULES = [name for name in rules.__all__ if name != "LCurve"]


def errors_by_rule(regularizer: str, problem: solve.Problem, truth: jax.Array) -> jax.Array:
    """Each rule's error on one L-curve, then the least error on it."""
    curve = solve.lcurve(problem, getattr(regularizers, regularizer), key=jax.random.key(0))
    errors = ((curve.profile.sort() - truth) ** 2).mean(1) ** 0.5
    return errors[jax.numpy.array([*(getattr(rules, r)(curve) for r in RULES), errors.argmin()])]


def main() -> None:
    tables, truths, *_ = held_out_cases(21)
    varied = np.flatnonzero(np.ptp(truths, axis=1) > 1e-6)
    tables, truths, rows = [tables[index] for index in varied], truths[varied], []
    with jax.enable_x64(True):
        problems = [solve.table_problem(table) for table in tables]
        for name in regularizers.__all__:
            errors = jax.jit(functools.partial(errors_by_rule, name))
            rows.append((name, np.mean(list(map(errors, problems, truths)), axis=0)))
    columns = [*(f"`{rule}`" for rule in RULES), "Best γ, in hindsight"]
    rows.sort(key=lambda row: row[1][:-1].min())
    print(
        markdown(
            [
                {"": f"`{n}`"} | {c: f"{e:.0f}" for c, e in zip(columns, row, strict=True)}
                for n, row in rows
            ]
        )
    )
    for method in ("auto", "fast"):
        miss = ntjax.batch(tables, method=method).temperature.values - truths
        print(
            f"{method}: {np.sqrt(np.mean(miss**2, 1)).mean():.0f} K on the same {len(tables)} paths"
        )


if __name__ == "__main__":
    main()
