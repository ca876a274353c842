"""The options of an inversion."""

import functools
import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

import jax
import numpy as np

from ntjax._core.checks import ascending_pair, require_kelvin, require_positive, vector
from ntjax._core.errors import InputError, require_choice
from ntjax._core.limits import require_within_limit
from ntjax._core.naming import added_field, describe_callable, digest, state_of
from ntjax.solve._expected import ExpectedProfiles, library
from ntjax.solve._methods import BAYESIAN, METHODS
from ntjax.solve._prior import Prior
from ntjax.solve._regularizers import REGULARIZERS, Regularizer, as_pytree, is_built_in
from ntjax.solve._rules import RULES, Rule

# A user's penalty is told from another by its values on random walks of these sizes in ln T.
_PROBE_STEPS = np.array([1e-3, 0.02, 0.15, 0.5])

_PROBE_KELVIN = 800.0


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword options of `invert` and `batch`, whose docstrings explain them."""

    method: str = "auto"
    bins: int = 30
    t_range: tuple[float, float] | None = None
    seed: int = 0
    t_wall: float | None = None
    t_wall_uc: float = 10.0
    t_ceiling: float | None = None
    gamma: Sequence[float] | None = None
    regularizer: str | Regularizer = "curvature"
    rule: str | Rule = "corner"
    truncation: str | int = "noise"
    precision: str = "float64"
    prior: Any = added_field(None)
    draws: int | None = added_field(None)

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("precision", self.precision, ("float64", "float32"))
        require_whole("bins", self.bins, 3)
        require_whole("seed", self.seed, 0)
        limit = "bins with lcurve" if self.method == "lcurve" else "bins"
        require_within_limit(limit, self.bins, "a beam resolves far fewer")
        if self.truncation not in ("noise", "precision"):
            require_whole("truncation, if not 'noise' or 'precision',", self.truncation, 1)
        if self.gamma is not None:
            gamma = vector("gamma", np.atleast_1d(self.gamma))
            require_within_limit("values of gamma", gamma.size, "give fewer")
            require_positive("gamma", gamma.min() if gamma.size else 0)
            object.__setattr__(self, "gamma", tuple(gamma.tolist()))
        if self.prior is not None and not isinstance(self.prior, ExpectedProfiles):
            object.__setattr__(self, "prior", ExpectedProfiles(self.prior))
        for name in (field.name for field in fields(self)):
            methods = [method.name for method in METHODS.values() if name in method.options]
            is_given = getattr(self, name) != getattr(Settings, name)
            if methods and is_given and self.method not in methods:
                raise InputError(f"{name} applies only with --method {' or '.join(methods)}")
        if self.draws is not None:
            require_whole("draws", self.draws, 0)
            if self.draws > (made := METHODS[self.method].draws):
                raise InputError(f"{self.method} makes {made} draws; ask for no more than that")
        self._check_temperatures()
        if self.method == "lcurve":
            self._check_regularizer()

    def _check_temperatures(self) -> None:
        if self.t_range is not None:
            object.__setattr__(self, "t_range", ascending_pair("the search range", self.t_range))
            require_kelvin("the lower end of the search range", self.t_range[0])
        for name in ("t_wall", "t_ceiling"):
            if getattr(self, name) is not None:
                require_kelvin(name, getattr(self, name))
        require_positive("t_wall_uc", self.t_wall_uc)
        low, high = self.t_range or (0, np.inf)
        high = min(high, self.t_ceiling or np.inf)
        if high <= low:
            raise InputError("t_ceiling is below the search range; raise it or lower the range")
        if self.t_wall is not None and not low <= self.t_wall < high:
            raise InputError("t_wall must lie inside the search range and below t_ceiling")

    def _check_regularizer(self) -> None:
        regularizer = self.functions()[0]
        if regularizer in REGULARIZERS.values():
            return
        try:
            jax.eval_shape(jax.grad(regularizer), np.ones(self.bins, np.float32))
        except Exception as error:  # a user's function may fail in any way
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"the regularizer must be a differentiable JAX function from a profile to a "
                f"scalar, but: {cause}"
            ) from error

    def with_all_draws(self) -> "Settings":
        """Unless a number is stated, one inversion keeps them all and a batch none."""
        if self.draws is None and self.method in BAYESIAN:
            return replace(self, draws=METHODS[self.method].draws)
        return self

    def library(self, shapes: int) -> Prior:
        return library(self.prior, shapes, self.bins, self.seed)

    @functools.cached_property
    def behaviour(self) -> str:
        """Changes when a user's own function does, also through an attribute or a global."""
        regularizer, rule = self.functions()
        found = []
        if not is_built_in(as_pytree(regularizer)):
            steps = np.random.default_rng(0).standard_normal((_PROBE_STEPS.size, self.bins))
            walks = _PROBE_STEPS[:, None] * steps.cumsum(1) / np.sqrt(self.bins)
            with jax.enable_x64(True):
                for profile in _PROBE_KELVIN * np.exp(walks):
                    value, gradient = jax.value_and_grad(regularizer)(profile)
                    found.append(f"{float(value):.7g} {np.abs(gradient).sum():.7g}")
        if rule not in RULES.values():
            found.append(digest(state_of(rule)))
        return digest(found)[:12] if found else ""

    def functions(self) -> list[Callable]:
        """The regularizer and the rule."""
        regularizer = resolve_callable("regularizer", self.regularizer, REGULARIZERS)
        return [regularizer, resolve_callable("rule", self.rule, RULES)]

    def resolved(self) -> "Settings":
        """With functions in place of import paths, which another process may not find."""
        regularizer, rule = self.functions()
        found = {"regularizer": regularizer, "rule": rule}
        return replace(self, **found) if self.method == "lcurve" else self  # type: ignore[arg-type]

    def describe(self) -> dict[str, Any]:
        """The settings as plain values, for provenance."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values["prior"] = self.prior and self.prior.description
        return {
            name: describe_callable(value) if callable(value) else np.array(value).tolist()
            for name, value in values.items()
        }


def require_whole(name: str, value: object, least: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise InputError(f"{name} must be a whole number, at least {least}; got {value!r}")


def resolve_callable(what: str, value: Any, built_in: Mapping[str, Callable]) -> Callable:
    """A function itself, a built-in's name, or an import path `module:function`."""
    if callable(value):
        return value
    module, _, name = str(value).rpartition(":" if ":" in str(value) else ".")
    if not module:
        key = name.replace("-", "_")
        require_choice(what, key, [*built_in, "or give module:function"])
        return built_in[key]
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # importing runs the user's code
        raise InputError(f"cannot import the {what} {value}: {error}") from error
