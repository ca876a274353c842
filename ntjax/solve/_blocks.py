"""Map the solver over samples in padded blocks of fixed shape, on all local devices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from ntjax._core.programs import QUICK_BUILD, QUICKEST_BUILD, Program
from ntjax.solve._program import Outcome, Plan, Shared, Window, solve_sample, split_settings
from ntjax.solve._settings import BAYESIAN, Settings

# A block is groups × lanes samples on each device. Lanes are vmapped. On a CPU one sample's
# shapes or chains already fill the vector units, and more lanes only spill the cache.
_GROUPS_AND_LANES = {"cpu": (32, 1)}
_ACCELERATOR_GROUPS_AND_LANES = (1, 128)


def block_layout() -> tuple[int, int]:
    return _GROUPS_AND_LANES.get(jax.default_backend(), _ACCELERATOR_GROUPS_AND_LANES)


def block_size() -> int:
    groups, lanes = block_layout()
    return jax.local_device_count() * groups * lanes


def solve_block(
    plan: Plan, devices: Sequence[Any], samples: Any, wanted: jax.Array, shared: Shared
) -> Outcome:
    """Solves `samples[group, lane]`, skipping the groups that are not `wanted`."""
    solve = jax.jit(functools.partial(solve_sample, plan))

    def solve_lanes(samples: Any, shared: Shared) -> Outcome:
        if len(samples.t_range) > 1:
            return jax.vmap(solve, (0, None))(samples, shared)
        outcome = solve(jax.tree.map(lambda lanes: lanes[0], samples), shared)
        return jax.tree.map(lambda value: value[None], outcome)

    def solve_groups(samples: Any, wanted: jax.Array, shared: Shared) -> Outcome:
        def solve_group(group: tuple[Any, jax.Array]) -> Outcome:
            blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solve_lanes, group[0], shared))
            return lax.cond(group[1], solve_lanes, lambda *_: blank, group[0], shared)

        return lax.map(solve_group, (samples, wanted))

    if len(devices) == 1:
        return solve_groups(samples, wanted, shared)
    split = PartitionSpec("samples")
    return jax.shard_map(
        solve_groups,
        mesh=Mesh(np.array(devices), "samples"),
        in_specs=(split, split, PartitionSpec()),
        out_specs=split,
        check_vma=False,
    )(samples, wanted, shared)


def _identity(plan: Plan) -> Plan | None:
    return None if plan.behaviour else plan


@functools.lru_cache(maxsize=32)
def _block_program(plan: Plan, devices: tuple[Any, ...]) -> Callable[..., Outcome]:
    return Program(functools.partial(solve_block, plan, devices), _identity(plan), devices)


@functools.lru_cache(maxsize=32)
def _single_program(plan: Plan, kind: type) -> Program:
    is_small_part = kind is Window and plan.method in BAYESIAN  # of inverting a spectrum
    options = QUICKEST_BUILD if is_small_part else QUICK_BUILD
    return Program(functools.partial(solve_sample, plan), _identity(plan), cpu_options=options)


def prepare_alone(settings: Settings, sample: Any) -> None:
    plan, shared = split_settings(settings)
    _single_program(plan, type(sample)).prepare(sample, shared)


def solve_alone(plan: Plan, stack: Any, shared: Shared) -> Outcome:
    """A stack of one sample, by the program that takes least time to compile."""
    outcome = _single_program(plan, type(stack))(jax.tree.map(lambda leaf: leaf[0], stack), shared)
    return jax.tree.map(lambda leaf: leaf[None], outcome)


def solve_in_blocks(plan: Plan, stack: Any, shared: Shared) -> Outcome:
    """A stack of any length, in blocks whose shape depends on the machine alone."""
    program = _block_program(plan, tuple(jax.local_devices()))
    count, size, lanes = len(stack.t_range), block_size(), block_layout()[1]

    def solve(start: int) -> Outcome:
        rows = np.arange(start, start + size).reshape(-1, lanes)
        block = jax.tree.map(lambda leaf: leaf[np.minimum(rows, count - 1)], stack)
        return program(block, rows[:, 0] < count, shared)

    def joined(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate(leaves).reshape(len(leaves) * size, *leaves[0].shape[2:])[:count]

    return jax.tree.map(joined, *map(solve, range(0, count, size)))
