"""What a method of estimation is, and what it is given."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax.tree_util import Partial
from jaxtyping import Float

from ntjax._core.problem import Problem
from ntjax.solve._estimate import Estimate
from ntjax.solve._prior import Prior
from ntjax.solve._rules import Rule
from ntjax.solve._table import PaddedTable


class SearchedProblem(NamedTuple):
    """A problem, to be searched on part of its range.

    It may have more than `ROWS` rows. Those that no temperature can produce are left out.
    """

    problem: Problem
    t_range: Float[Any, "2"]


class Plan(NamedTuple):
    """The settings that decide what is compiled."""

    method: str
    bins: int
    rule: Rule
    truncation: str | int
    precision: str
    draws: int  # that are kept
    behaviour: str  # of the user's own functions; empty if there are none


class CommonInputs(NamedTuple):
    """The settings that are data, the same for every sample."""

    prior: Prior | None
    normal: Float[Any, "3 shapes"] | None
    wall: Float[Any, "2"]
    regularizer: Partial
    gamma: Float[Any, " gammas"] | None
    seed: Any


class Task(NamedTuple):
    """One sample, as a method sees it."""

    problem: Problem
    sample: PaddedTable | SearchedProblem  # that the problem was made from
    plan: Plan
    shared: CommonInputs


class Method(NamedTuple):
    """An estimator. A new one is one file, and one entry in `METHODS`.

    Attributes:
        estimate: A pure function of one sample.
        chunk_size: Samples that take a core about a second.
        options: The settings that only it, or its like, takes.
        shapes, draws: Of a posterior: the size of its prior, and how many draws it makes.
    """

    name: str
    estimate: Callable[[Task], Estimate]
    chunk_size: int
    options: tuple[str, ...] = ()
    shapes: int = 0
    draws: int = 0
