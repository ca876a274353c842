"""The solver's compiled programs: for one sample, and for blocks of them."""

import functools
from typing import Any

import jax
import numpy as np

from ntjax._core.blocks import Blocked, Layout, over_block
from ntjax._core.programs import QUICK_BUILD, QUICKEST_BUILD, Program
from ntjax.solve._method import Plan, Shared, Window
from ntjax.solve._methods import BAYESIAN, METHODS
from ntjax.solve._program import Outcome, solve_sample, split_settings
from ntjax.solve._settings import Settings

# One sample's shapes or chains already fill a CPU's vector units, and more only spill its cache.
_ON_CPU = Layout(32, 1)
_BYTES_PER_SAMPLE, _BYTES_PER_SHAPE, _COPIES_OF_INPUT = 4e6, 1500, 4


def solve_block(plan: Plan, fixed: tuple[Shared], block: tuple, wanted: jax.Array) -> Outcome:
    return over_block(
        lambda shared, sample: solve_sample(plan, sample, shared), fixed, block, wanted
    )


def _identity(plan: Plan) -> Plan | None:
    return None if plan.behaviour else plan


@functools.lru_cache(maxsize=32)
def _block_program(plan: Plan) -> Blocked:
    working = _BYTES_PER_SAMPLE + _BYTES_PER_SHAPE * METHODS[plan.method].shapes
    program = Program(functools.partial(solve_block, plan), _identity(plan))
    return Blocked(program, _ON_CPU, lambda _, own: working + _COPIES_OF_INPUT * own)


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
    return _block_program(plan)((shared,), (stack,), np.arange(len(stack.t_range)))
