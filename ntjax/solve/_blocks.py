"""The solver's compiled programs: for one sample, and for blocks of them."""

import functools
from typing import Any

import numpy as np

from ntjax._core.arrays import take_rows
from ntjax._core.blocks import BlockRunner
from ntjax._core.programs import QUICKEST_BUILD, Program
from ntjax.solve._method import CommonInputs, Plan, SearchedProblem
from ntjax.solve._methods import BAYESIAN, METHODS
from ntjax.solve._program import Outcome, solve_sample, split_settings
from ntjax.solve._settings import Settings

_BYTES_PER_SAMPLE, _BYTES_PER_SHAPE, _COPIES_OF_INPUT = 4e6, 1500, 4


def _identity(plan: Plan) -> Plan | None:
    return None if plan.behaviour else plan


@functools.lru_cache(maxsize=32)
def _block_program(plan: Plan) -> BlockRunner:
    working = _BYTES_PER_SAMPLE + _BYTES_PER_SHAPE * METHODS[plan.method].shapes
    solve, purpose = functools.partial(solve_sample, plan), f"the method {plan.method} for blocks"
    needed = lambda _, own: working + _COPIES_OF_INPUT * own  # noqa: E731
    return BlockRunner(solve, needed, purpose, {}, _identity(plan))


@functools.lru_cache(maxsize=32)
def _single_program(plan: Plan, of_spectrum: bool) -> Program:
    is_small_part = of_spectrum and plan.method in BAYESIAN  # of all that a spectrum takes
    options, purpose = QUICKEST_BUILD if is_small_part else None, f"the method {plan.method}"
    return Program(functools.partial(solve_sample, plan), _identity(plan), options, purpose)


def prepare_alone(settings: Settings, sample: Any) -> None:
    plan, shared = split_settings(settings)
    _single_program(plan, isinstance(sample, SearchedProblem)).prepare(shared, sample)


def solve_alone(plan: Plan, stack: Any, shared: CommonInputs) -> Outcome:
    """A stack of one sample, by the program that takes least time to compile."""
    program = _single_program(plan, isinstance(stack, SearchedProblem))
    outcome = program(shared, take_rows(stack, 0))
    return take_rows(outcome, np.newaxis)


def solve_in_blocks(plan: Plan, stack: Any, shared: CommonInputs) -> Outcome:
    return _block_program(plan)((shared,), (stack,), np.arange(len(stack.t_range)))
