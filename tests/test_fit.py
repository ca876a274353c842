"""The parts of one spectrum's fit, each against dense algebra or SciPy."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

import ntjax
from ntjax._core import polynomial
from ntjax.spectra import Likelihood
from ntjax.spectra.fit.loop import Status, blank_state
from ntjax.spectra.fit.prior import prior_of
from ntjax.spectra.layout.absorbance import average
from ntjax.spectra.linearise.absorption import absorption
from ntjax.spectra.linearise.tangent import _shown_profiles, linearise
from ntjax.spectra.preparing import first_fit as preparing
from ntjax.spectra.preparing.reference import reference_of
from ntjax.spectra.reduce.reduction import reduce
from tests import gas
from tests.lasers import SETUP, light_of, windows_of
from tests.support import ARCH, AXIS, RAMP

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(scope="module")
def fit():
    return preparing.first_fit(reference_of(windows_of(light_of(RAMP, atm=1.2)), SETUP), None)


def dense_model(fit):
    """Each segment's covariance in full, over the noise; and the slopes with the gas."""
    model, tangent = jax.tree.map(jnp.asarray, (fit.layout.model, fit.best.tangent))
    found = jax.jit(absorption, static_argnums=2)(
        model, model.named(fit.best.state.unknowns), float
    )
    covariances = []
    for row, weight in enumerate(np.float64(tangent.weight)):
        own = jax.tree.map(lambda leaf, row=row: leaf[row], (tangent.lines, found[0]))
        errors = jax.jit(_shown_profiles)(model, None, model.segments.window[row], *own)
        local = np.vstack([model.segments.baseline[row], errors[tangent.segments.place[row]]])
        covariances.append(np.eye(weight.size) + (local * weight).T @ (local * weight))
    return np.array(covariances), found[0].of_amounts[:, :16] * tangent.weight[:, None]


def test_likelihoods_add_and_integrate_as_dense_algebra_does():
    rng = np.random.default_rng(0)
    jacobian, data, sigma = rng.normal(size=(40, 7)), rng.normal(size=40), np.r_[0, 0, 0, 1.0:5]
    both = Likelihood.of(jacobian[:15], data[:15]).plus(Likelihood.of(jacobian[15:], data[15:]))
    found = both.marginal(np.arange(3), jnp.array(sigma))
    weighted = np.linalg.solve(np.eye(40) + (jacobian * sigma**2) @ jacobian.T, jacobian[:, :3])
    np.testing.assert_allclose(found.information, jacobian[:, :3].T @ weighted, 1e-7)
    np.testing.assert_allclose(found.score, data @ weighted, 1e-7)


@pytest.mark.parametrize(("atm", "fraction"), [(1, 0.05), (0.6, 0.01), (1.7, 0.35)])
def test_the_table_against_scipys_voigt(setup, spectrum, atm, fraction):
    reference = reference_of([spectrum], setup)
    layout = reference.laid_out(reference.surveyed(None))
    model, unknowns = layout.model, layout.model.prior.mean.copy()
    gases, shared, _ = model.named(unknowns)
    gases[0] = polynomial.mean_node_weights(polynomial.to_unit(ARCH[::6], model.t_range), 16)
    shared.log_pressure[:], shared.mole_fraction[:] = np.log(atm), fraction
    shown = jax.jit(lambda m, u: absorption(m, m.named(u), np.float32)[0].shown)(model, unknowns)
    expected = gas.absorbance(
        setup.lines, ARCH[::6], atm, fraction, 1 / atm / fraction, AXIS, wing=25
    )
    miss = layout.joined(np.array(shown), 0) - average(expected, layout.surveys[0].averaged)
    assert np.ptp(miss) < 1e-3 * expected.max()


def test_a_reduction_against_dense_algebra(fit):
    """In every direction of the gas that the spectrum measures, however faintly."""
    (covariance, of_gas), tangent = dense_model(fit), fit.best.tangent
    absorbance = np.nan_to_num(fit.layout.absorbance(fit.reference.signal))
    solved = np.linalg.solve(covariance, of_gas.mT)
    information = np.sum(of_gas @ solved, 0)
    score = np.einsum("sp,spn->n", (absorbance - tangent.segments.shown) * tangent.weight, solved)
    found = jax.jit(reduce)(fit.layout.model, tangent, np.float32(absorbance))[0]
    column = fit.best.state.plain_gas.sum()
    white = np.linalg.inv(np.linalg.cholesky(information + np.eye(16) / column**2))
    assert abs(white @ (found.information[:16, :16] - information) @ white.T).max() < 1e-3
    assert abs(white @ (found.score[:16] - score)).max() < 0.01


def test_the_loop_ends_where_scipys_least_squares_does(fit):
    """SciPy gets the same variances and priors, but starts afresh, with slopes of its own."""
    (reference, layout, found, best), weight = fit, np.float64(fit.best.tangent.weight)
    white = np.linalg.inv(np.linalg.cholesky(dense_model(fit)[0]))
    absorbance = np.nan_to_num(layout.absorbance(reference.signal))
    mean, sigma = map(np.array, prior_of(layout.model, best.step.state, reference.conditions))
    scale = np.diag(sigma)[:, sigma > 0]
    shown = jax.jit(lambda model, state: linearise(model, state, weight).segments.shown)

    def residuals(off_mean):
        state = best.state._replace(unknowns=mean + scale @ off_mean)
        miss = np.matvec(white, (absorbance - shown(layout.model, state)) * weight)
        return np.append(miss, off_mean)

    answer = least_squares(residuals, np.zeros(scale.shape[1]), diff_step=None, ftol=1e-4)
    ours = np.linalg.lstsq(scale, found.estimate.unknowns - mean)[0]
    assert np.sum(residuals(0 * ours) ** 2) > 2 * answer.cost + 100
    assert np.sum(residuals(ours) ** 2) == pytest.approx(2 * answer.cost, abs=0.5)
    errors = np.sqrt(np.diag(np.linalg.inv(answer.jac.T @ answer.jac)))
    assert np.all(abs(ours - answer.x) < 0.3 * errors)


@pytest.mark.parametrize(("kelvin", "atm"), [(RAMP, 1.2), (2400, 0.6), (300, 1.7)])
def test_the_cost_never_rises(fit, kelvin, atm):
    light = light_of(kelvin, 1, atm)
    light[[40, 41, 300]] *= [1.2, 0.9, 1.05]
    reference, start = reference_of(windows_of(light), SETUP), blank_state(fit.layout.model)
    fits = [preparing.fitted(reference, fit.layout, start, rounds) for rounds in range(1, 16)]
    costs = np.array([each.best.cost for each in fits])
    assert np.all(np.diff(costs) <= 0)
    assert np.unique(costs).size > 3
    assert fits[-1].findings.status == Status.SETTLED


def test_a_fit_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr(preparing, "fitted", functools.partial(preparing.fitted, rounds=2))
    monkeypatch.setattr(preparing, "find_etalons", lambda *_: ())
    monkeypatch.setattr(preparing, "with_wander", lambda layout, _: layout.surveys)
    result = ntjax.invert(windows_of(light_of(900, atm=1.5)), SETUP)
    assert any("did not settle" in warning for warning in result.warnings)


def test_the_size_of_the_lists_errors_is_learnt_whatever_the_padding(setup, lines):
    """The list's codes say 3.5%, and the lines are 2% off."""
    spectrum = gas.measured(lines, ARCH[::3])
    for band in ((6900, 6960), (6900, 6930)):
        own = preparing.first_fit(reference_of([spectrum], replace(setup, band=band)), None)
        sigma = own.best.tangent.lines.sigma[own.layout.model.segments.valid[:, 0], 0, 0]
        assert np.median(sigma) == pytest.approx(0.02, rel=0.3)
    assert own.layout.model.segments.valid[:, 0].mean() < 0.7
