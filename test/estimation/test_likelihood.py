"""Each fast form against the dense formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_formulas import kernel_matrix, marginal_likelihood, motor, posterior, regressors
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import expit

from bayesid_ros import fit_batch
from bayesid_ros.estimation.regression.kalman import Belief
from bayesid_ros.estimation.regression.kernels import Kernel
from bayesid_ros.estimation.regression.likelihood import (
    DenseLikelihood,
    DensePosterior,
    likelihood_of,
)
from bayesid_ros.estimation.regression.linalg import FactorisationError, cholesky
from bayesid_ros.estimation.regression.newton import Hyperprior
from bayesid_ros.estimation.regression.noise import autoregression
from bayesid_ros.estimation.regression.priors import FLAT_VARIANCE, FirstPrior, InheritedPrior
from bayesid_ros.estimation.regression.statistics import Statistics
from bayesid_ros.estimation.regression.structure import CONSTANT, TARGET, Structure, Term
from bayesid_ros.estimation.regression.uncertainty import Uncertainty
from bayesid_ros.estimation.settings import EstimatorSettings
from bayesid_ros.estimation.tracking.forgetting import ForgettingTracker
from bayesid_ros.estimation.tracking.recent import RecentRows

FORMS = [("tc", True), ("tc", False), ("dc", False), ("ss", False)]


def random_rows(seed, count, taps):
    rng = np.random.default_rng(seed)
    span = rng.normal(size=count + taps - 1)
    y = np.convolve(span, 0.7 ** np.arange(taps), "valid") + 0.5 * rng.normal(size=count)
    return Structure.fir(taps).rows({"input 0": span}, y)


def empty(taps, kernel="tc"):
    return Statistics.empty(Structure.fir(taps, kernel=kernel))


def dense_prior(kernel, theta):
    rho = np.tanh(theta[2]) if kernel.name == "dc" else None
    taps = kernel_matrix(
        kernel.name, kernel.taps, kernel.figures(*theta[:2])[0], expit(theta[1]), rho
    )
    return block_diag(taps, FLAT_VARIANCE)


def numeric_gradient(function, theta):
    steps = 1e-5 * np.eye(len(theta))
    return [(function(theta + step) - function(theta - step)) / 2e-5 for step in steps]


@pytest.mark.parametrize(("name", "summed"), FORMS)
@settings(derandomize=True, max_examples=25, deadline=None)
@given(
    seed=st.integers(0, 1000),
    taps=st.integers(1, 15),
    count=st.integers(2, 40),  # often fewer rows than taps, so R is singular
    theta=st.tuples(st.floats(-3, 2), st.floats(-2, 3), st.floats(-2, 2)),
)
def test_value_gradient_and_mean_match_the_dense_formulas(name, summed, seed, taps, count, theta):
    rows, kernel = random_rows(seed, count, taps), Kernel(name, taps)
    x, y, theta = rows[:, :-1], rows[:, -1], np.array(theta[: len(kernel.domain.low)])
    statistics = empty(taps, name).add(rows)
    result = likelihood_of(statistics.summed() if summed else statistics, 0.3)(theta)

    def value(at):
        return marginal_likelihood(x, y, dense_prior(kernel, at), 0.3)

    mean, covariance = posterior(x, y, dense_prior(kernel, theta), 0.3)
    v, u = result.split
    assert result.value == pytest.approx(value(theta), abs=1e-5)
    assert v - u == pytest.approx(numeric_gradient(value, theta), abs=1e-4)
    assert np.array_equal(result.data_part, u)
    assert result.mean == pytest.approx(mean, abs=1e-6)
    vector = (statistics.summed() if summed else statistics).in_basis(rows)[0, :-1]
    assert result.solve(vector) == pytest.approx(covariance @ x[0] / 0.3, abs=1e-5)


@pytest.mark.parametrize("name", ["tc", "dc", "ss"])
def test_the_inherited_prior_has_the_gradient_and_posterior_of_its_covariance(name):
    rng, rows = np.random.default_rng(1), random_rows(1, 30, 12)
    x, y, root = rows[:, :-1], rows[:, -1], 0.1 * rng.normal(size=(13, 13))
    old = rng.normal(size=13)
    prior = InheritedPrior(FirstPrior(Structure.fir(12, kernel=name)), old, root @ root.T)
    theta = rng.normal(size=len(prior.domain.low))
    likelihood = DenseLikelihood(empty(12).add(rows), prior, old)
    result = DensePosterior(likelihood, 0.3, theta)

    def value(at):
        return marginal_likelihood(x, y - x @ old, prior.covariance(at), 0.3)

    mean, covariance = posterior(x, y - x @ old, prior.covariance(theta), 0.3)
    assert result.value == pytest.approx(value(theta))
    assert np.subtract(*result.split) == pytest.approx(numeric_gradient(value, theta), abs=1e-5)
    assert result.mean == pytest.approx(old + mean)
    assert result.covariance == pytest.approx(covariance, abs=1e-9)


@pytest.mark.parametrize("count", [8, 40])
def test_the_expansion_in_theta_and_the_noise_matches_the_dense_formulas(count):
    rng, rows = np.random.default_rng(1), random_rows(1, count, 12)
    x, old, root = rows[:, :-1], rng.normal(size=13), 0.1 * rng.normal(size=(13, 13))
    prior, y = InheritedPrior(FirstPrior(Structure.fir(12)), old, root @ root.T), rows[:, -1]
    point = rng.normal(size=len(prior.domain.low) + 1)
    likelihood = DenseLikelihood(empty(12).add(rows), prior, old)
    result = DensePosterior(likelihood, np.exp(point[-1]), point[:-1])

    def value(at):
        return marginal_likelihood(x, y - x @ old, prior.covariance(at[:-1]), np.exp(at[-1]))

    def sigma(at):
        return x @ prior.covariance(at[:-1]) @ x.T + np.exp(at[-1]) * np.eye(count)

    v, u, information = result.expansion()
    pulls = np.array(numeric_gradient(sigma, point)) @ np.linalg.solve(sigma(point), y - x @ old)
    assert np.subtract(v, u) == pytest.approx(numeric_gradient(value, point), abs=1e-4)
    assert information == pytest.approx(pulls @ np.linalg.solve(sigma(point), pulls.T), abs=1e-4)
    assert result.freedom == pytest.approx(count - v[-1])


def test_newtons_steps_reach_the_minimum_that_a_general_optimiser_finds():
    rows, prior = random_rows(4, 120, 20), FirstPrior(Structure.fir(20))
    hyperprior = Hyperprior(np.zeros(4), np.full(4, 0.025))
    result = DensePosterior(DenseLikelihood(empty(20).add(rows), prior), 1.0, np.zeros(3))

    def objective(at):
        data = rows[:, :-1], rows[:, -1], prior.covariance(at[:-1]), np.exp(at[-1])
        return marginal_likelihood(*data) + 0.025 * at @ at

    for _ in range(12):
        result = hyperprior.step(result, prior.domain, 1e-9, 1e-6)[0]
    assert hyperprior.objective(result) < minimize(objective, np.zeros(4)).fun + 0.01


def test_grouped_lags_are_means():
    structure = Structure((Term("u", 2, 14, "tc", 30), CONSTANT, Term(TARGET, 1, 2, "tc")))
    u, y = np.random.default_rng(0).normal(size=(2, 50))
    (row,) = structure.rows_at(structure.totals({"u": u, TARGET: y}), np.array([40]))
    groups = np.split(u[38:8:-1], structure.terms[0].edges[1:-1])
    assert row == pytest.approx([*map(np.mean, groups), 1.0, y[39], y[38], y[40]])


def mixed_structure(kernels):
    """Two inputs, past targets and two flat terms, with the constant in the middle."""
    first, second, past = kernels
    terms = Term("a", 0, 7, first), CONSTANT, Term("b", 2, 4, second), Term("sign", 1, 2, "flat")
    return Structure((*terms, Term(TARGET, 1, 3, past)))


def mixed_rows(structure, count=45):
    rng = np.random.default_rng(0)
    signals = {name: rng.normal(size=count + 6) for name in ("a", "b", "sign", TARGET)}
    return signals, structure.rows(signals, signals[TARGET][6:])


def test_rows_hold_each_terms_lags_in_the_order_of_the_terms():
    structure = mixed_structure(["tc"] * 3)
    signals, rows = mixed_rows(structure, 4500)
    a, b, sign, y = signals.values()
    t = 30
    expected = [*a[t - 6 : t + 1][::-1], 1, *b[t - 5 : t - 1][::-1], *sign[t - 2 : t][::-1]]
    assert rows[t - 6].tolist() == [*expected, *y[t - 3 : t][::-1], y[t]]
    model = np.arange(17.0)
    assert structure.predict(model, signals, 4500) == pytest.approx(rows[:, :-1] @ model)
    y[2100] = np.nan  # spoils its own row, and the three that it is a past target of
    kept = np.vstack(list(structure.usable_rows(signals, y[6:])))
    assert np.array_equal(kept, np.delete(rows, range(2094, 2098), axis=0))


@pytest.mark.parametrize(
    ("kernels", "summed"), [(["tc"] * 3, True), (["tc"] * 3, False), (["dc", "ss", "tc"], False)]
)
def test_several_terms_match_the_dense_formulas(kernels, summed):
    structure = mixed_structure(kernels)
    rows = mixed_rows(structure)[1]
    x, y, sizes = rows[:, :-1], rows[:, -1], [3 if name == "dc" else 2 for name in kernels]
    theta = np.random.default_rng(1).normal(size=sum(sizes))

    def prior(at):
        parts = zip(kernels, (7, 4, 3), np.split(at, np.cumsum(sizes)[:-1]), strict=True)
        a, b, past = (dense_prior(Kernel(name, size), own)[:-1, :-1] for name, size, own in parts)
        return block_diag(a, FLAT_VARIANCE, b, FLAT_VARIANCE * np.eye(2), past)

    def value(at):
        return marginal_likelihood(x, y, prior(at), 0.3)

    start = Statistics.empty(structure).add(rows[:20])
    statistics = (start.summed() if summed else start).add(rows[20:])
    result = likelihood_of(statistics, 0.3)(theta)
    mean, covariance = posterior(x, y, prior(theta), 0.3)
    assert statistics.plain().gram == pytest.approx(rows.T @ rows)
    assert statistics.squared_error(mean) == pytest.approx(np.sum((y - x @ mean) ** 2))
    assert result.value == pytest.approx(value(theta), abs=1e-5)
    assert np.subtract(*result.split) == pytest.approx(numeric_gradient(value, theta), abs=1e-4)
    assert result.mean == pytest.approx(mean, abs=1e-6)
    fitted = np.diag(covariance @ x.T @ x) / 0.3
    freedoms = [result.split[0][term.theta.start] for term in structure.kernels]
    assert freedoms == pytest.approx([fitted[:7].sum(), fitted[8:12].sum(), fitted[14:].sum()])


def test_the_inherited_prior_of_several_terms_has_the_gradient_of_its_covariance():
    structure, rng = mixed_structure(["dc", "ss", "tc"]), np.random.default_rng(2)
    rows, old, root = mixed_rows(structure)[1], rng.normal(size=17), rng.normal(size=(17, 17))
    x, y = rows[:, :-1], rows[:, -1]
    prior = InheritedPrior(FirstPrior(structure), old, 0.01 * root @ root.T)
    theta = rng.normal(size=len(prior.domain.low))
    likelihood = DenseLikelihood(Statistics.empty(structure).add(rows), prior, old)
    expected = numeric_gradient(
        lambda at: marginal_likelihood(x, y - x @ old, prior.covariance(at), 0.3), theta
    )
    split = DensePosterior(likelihood, 0.3, theta).split
    assert np.subtract(*split) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("matrix", [[[1.0, 2.0], [2.0, 1.0]], [[1.0, np.nan], [np.nan, 1.0]]])
def test_a_matrix_that_jitter_cannot_mend_is_an_error(matrix):
    with pytest.raises(FactorisationError):
        cholesky(np.array(matrix))
    factor = cholesky(np.ones((3, 3)))
    assert factor @ factor.T == pytest.approx(np.ones((3, 3)))


@pytest.mark.parametrize("summed", [False, True])
def test_discounted_statistics_weigh_each_row_by_its_age(summed):
    rows, statistics = random_rows(2, 57, 6), empty(6)
    statistics = statistics.summed() if summed else statistics
    for piece in np.split(rows, [1, 11, 40]):
        statistics = statistics.add(piece, 0.95)
    weights, model = 0.95 ** np.arange(56, -1, -1), np.linspace(1, 0, 7)
    assert statistics.plain().gram == pytest.approx(rows.T @ np.diag(weights) @ rows)
    assert statistics.squared_weight == pytest.approx(weights @ weights)
    errors = rows[:, -1] - rows[:, :-1] @ model
    assert statistics.squared_error(model) == pytest.approx(weights @ errors**2)


def test_recursive_updates_reach_the_batch_posterior():
    rows, prior = random_rows(3, 60, 10), dense_prior(Kernel("tc", 10), np.array([0.0, 1.0]))
    belief = Belief(np.zeros(11), np.asfortranarray(prior / 0.3))
    for piece in np.split(rows, [1, 8, 40]):
        belief.update(piece[:, :-1], piece[:, -1] - piece[:, :-1] @ belief.mean)
    mean, covariance = posterior(rows[:, :-1], rows[:, -1], prior, 0.3)
    assert belief.mean == pytest.approx(mean)
    assert 0.3 * belief.covariance == pytest.approx(covariance, abs=1e-10)


@pytest.mark.parametrize("name", ["tc", "dc", "ss"])
def test_opt_reaches_the_minimum_that_a_general_optimiser_finds(name):
    rows, kernel = random_rows(4, 120, 20), Kernel(name, 20)
    fit = ForgettingTracker.fit(empty(20, name).add(rows))

    def value(theta):
        prior = dense_prior(kernel, theta)
        return marginal_likelihood(rows[:, :-1], rows[:, -1], prior, fit.noise_variance)

    bounds = list(zip(kernel.domain.low, kernel.domain.high, strict=True))
    best = minimize(value, kernel.guess(3.0, 1.0), bounds=bounds, method="L-BFGS-B")
    assert value(fit.theta) < best.fun + 0.01


def test_the_carried_derivative_in_the_forgetting_rate_is_that_of_the_statistics():
    rows = random_rows(5, 140, 8)
    tracker = ForgettingTracker.fit(empty(8).add(rows[:60]), 0.995)
    tracker.estimate_forgetting()
    rate, start = tracker.rate, tracker.statistics
    statistics = start
    for piece in np.split(rows[60:], 8):
        rate.carry(statistics, piece)
        statistics = statistics.add(piece, rate.forgetting)

    def solution(log_rate):
        moved = start.add(rows[60:], 1 - np.exp(log_rate[0]))
        noise = 0.2 * moved.weight / moved.squared_weight  # holds the regularisation constant
        return likelihood_of(moved, noise)(tracker.theta)

    at = np.array([rate.log_rate])
    rate.follow(statistics, solution(at), solution(at).mean)
    expected = numeric_gradient(lambda log_rate: solution(log_rate).mean, at)[0]
    assert rate.model_slope == pytest.approx(expected, abs=1e-7)


def test_a_single_step_lowers_the_objective_and_keeps_theta_in_its_box():
    rows, kernel = random_rows(6, 100, 10), Kernel("tc", 10)
    tracker = ForgettingTracker.fit(empty(10).add(rows[:90]), 1.0)
    tracker.search.theta = start = np.array([6.0, kernel.domain.high[1]])
    tracker.update(rows[90:], np.arange(10), True, EstimatorSettings(taps=10, forgetting=1.0))
    evaluate = likelihood_of(tracker.statistics, tracker.noise_variance)
    assert evaluate(tracker.theta).value < evaluate(start).value - 1
    assert np.all((kernel.domain.low <= tracker.theta) & (tracker.theta <= kernel.domain.high))


def test_skipping_stationary_steps_keeps_the_objective_near_its_minimum():
    rows = random_rows(7, 1500, 20)
    rows[700:, -1] += 3 * rows[700:, 12]  # the response grows much longer
    tracker = ForgettingTracker.fit(empty(20).add(rows[:100], 0.995), 0.995)
    excess, moves = [], 0
    for piece in np.split(rows[100:], 140):
        before = tracker.theta
        tracker.learn(piece)
        moves += not np.array_equal(before, tracker.theta)
        evaluate = likelihood_of(tracker.statistics, tracker.noise_variance)
        best = minimize(lambda at, f=evaluate: f(at).value, tracker.theta, method="Nelder-Mead")
        excess.append(evaluate(tracker.theta).value - best.fun)
    assert np.quantile(excess, 0.9) < 1.0
    assert 5 < moves < 70


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.tuples(st.sampled_from("aaaasdrw"), st.integers(1, 500)), max_size=16))
def test_the_kept_sum_of_a_segments_rows_is_their_plain_sum(actions):
    rows = random_rows(8, 8000, 3)
    recent, settled, latest = RecentRows.after(empty(3), 2), [], []
    for index, (action, count) in enumerate(actions):
        new, some = rows[500 * index :][:count], min(count, recent.count)
        if action == "a":
            recent.append(new, np.zeros((count, 3)), np.zeros(count), 0.0, new[:, 0])
            latest += list(new)
        elif action == "s":
            recent.settle(new)
            settled += list(new)
        elif action == "d" and some:
            recent.discard(some)
            latest = latest[:-some]
        elif action == "r" and some:
            recent.restart(some, recent.last(some))
            settled, latest = [], latest[-some:]
        without = some if action == "w" else 0
        plain = np.reshape(settled + latest[: len(latest) - without], (-1, 5))
        assert recent.statistics(without).gram == pytest.approx(plain.T @ plain)


def test_the_autoregression_is_the_least_squares_fit_of_the_right_order():
    x = lfilter([1.0], [1.0, -1.2, 0.5], np.random.default_rng(0).normal(size=2000))
    rows = regressors(x, 9)
    whitening, variance = autoregression(rows.T @ rows, len(rows))
    plain, residual = np.linalg.lstsq(rows[:, 1:3], rows[:, 0], rcond=None)[:2]
    assert whitening == pytest.approx([1.0, *-plain, *[0.0] * 6], abs=1e-6)
    assert variance == pytest.approx(residual[0] / len(rows), rel=1e-6)


def test_the_bands_are_the_estimators_error_under_the_wider_prior():
    rows, kernel, theta = random_rows(9, 40, 10), Kernel("tc", 10), np.array([0.0, 1.0])
    x, prior = rows[:, :-1], dense_prior(kernel, theta)
    model = posterior(x, rows[:, -1], prior, 0.3)[0]
    bands = Uncertainty(empty(10).add(rows).summed(), 0.3, model, theta)
    gain = prior @ x.T @ np.linalg.inv(x @ prior @ x.T + 0.3 * np.eye(40))
    ((_, smooth, rough),), later = bands._unseen, np.maximum.outer(range(10), range(10))
    bias, wider = np.eye(11) - gain @ x, prior + block_diag(smooth[later] + np.diag(rough), 0.0)
    expected = 0.3 * gain @ gain.T + bias @ wider @ bias.T
    assert bands.covariance == pytest.approx(expected, abs=1e-9)
    assert bands.gain_variances == pytest.approx([expected[:10, :10].sum()])
    pulls = posterior(x, rows[:, -1], prior, 0.3)[1][None, :10].sum(axis=1) / 0.3
    quick = Uncertainty(empty(10).add(rows), 0.3, model, theta, prior, None, pulls)
    assert quick.gain_variances == pytest.approx([expected[:10, :10].sum()])


@pytest.mark.parametrize("seed", range(3))
def test_the_band_of_the_gain_survives_a_clean_chirp(seed):
    u = np.sin(6e-5 * np.arange(3000) ** 2)
    y = motor(u, 0.905, 1.5, 4) + 0.01 * np.random.default_rng(seed).normal(size=3000)
    assert 3e-4 < fit_batch(u, y, 40).dc_gain_std < 0.02
