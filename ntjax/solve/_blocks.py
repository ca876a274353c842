"""The solver's compiled programs: for one sample, and for blocks of them."""

import functools
from typing import Any

import jax
import numpy as np

from ntjax._core.blocks import BlockLayout, BlockRunner, over_block
from ntjax._core.programs import QUICK_BUILD, QUICKEST_BUILD, Program
from ntjax.solve._method import CommonInputs, Plan, SearchedProblem
from ntjax.solve._methods import BAYESIAN, METHODS
from ntjax.solve._program import Outcome, solve_sample, split_settings
from ntjax.solve._settings import Settings

# One sample's shapes or chains already fill a CPU's vector units, and more only spill its cache.
_PROBLEMS_ON_CPU = BlockLayout(32, 1)
_BYTES_PER_SAMPLE, _BYTES_PER_SHAPE, _COPIES_OF_INPUT = 4e6, 1500, 4


def solve_block(plan: Plan, fixed: tuple[CommonInputs], block: tuple, wanted: jax.Array) -> Outcome:
    return over_block(
        lambda shared, sample: solve_sample(plan, sample, shared), fixed, block, wanted
    )


def _identity(plan: Plan) -> Plan | None:
    return None if plan.behaviour else plan


@functools.lru_cache(maxsize=32)
def _block_program(plan: Plan) -> BlockRunner:
    working = _BYTES_PER_SAMPLE + _BYTES_PER_SHAPE * METHODS[plan.method].shapes
    purpose = f"the method {plan.method} for blocks"
    program = Program(functools.partial(solve_block, plan), _identity(plan), {}, purpose)
    return BlockRunner(program, _PROBLEMS_ON_CPU, lambda _, own: working + _COPIES_OF_INPUT * own)


@functools.lru_cache(maxsize=32)
def _single_program(plan: Plan, of_spectrum: bool) -> Program:
    is_small_part = of_spectrum and plan.method in BAYESIAN  # of all that a spectrum takes
    options, purpose = QUICKEST_BUILD if is_small_part else QUICK_BUILD, f"the method {plan.method}"
    return Program(functools.partial(solve_sample, plan), _identity(plan), options, purpose)


def prepare_alone(settings: Settings, sample: Any) -> None:
    plan, shared = split_settings(settings)
    _single_program(plan, isinstance(sample, SearchedProblem)).prepare(sample, shared)


def solve_alone(plan: Plan, stack: Any, shared: CommonInputs) -> Outcome:
    """A stack of one sample, by the program that takes least time to compile."""
    program = _single_program(plan, isinstance(stack, SearchedProblem))
    outcome = program(jax.tree.map(lambda leaf: leaf[0], stack), shared)
    return jax.tree.map(lambda leaf: leaf[None], outcome)


def solve_in_blocks(plan: Plan, stack: Any, shared: CommonInputs) -> Outcome:
    return _block_program(plan)((shared,), (stack,), np.arange(len(stack.t_range)))
