"""The true values for systems, dates and curves, against published ones and other formulas."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import comb, ndtr

from benchmarks.stress import payoffs
from benchmarks.stress.curves import Curve
from benchmarks.stress.families import baskets, curves, noncommuting
from benchmarks.stress.heston import Heston
from benchmarks.stress.linear_system import LinearSystem
from benchmarks.stress.local_volatility import final_law
from benchmarks.stress.squared_bessel import AbsorbedPower
from benchmarks.stress.watched_walks import WatchedWalk


def call_value(law, strike):
    return payoffs.priced(payoffs.call("", strike), law).value


def test_heston_calls():
    strike = math.exp(-0.05)
    put = Heston(5, 0.04, 0.25, -0.5, 0.04, 1).shortfall(strike)[1]
    assert 100 * (put + 1 - strike) == approx(10.45967, abs=1e-5)
    assert 100 * Heston(0.5, 0.04, 1, -0.9, 0.04, 10).shortfall(1)[1] == approx(13.08467, abs=1e-5)


def test_heston_without_volatility_of_volatility_is_lognormal():
    model = Heston(2, 0.04, 1e-7, -1, 0.09, 0.004)
    spread, strike = model.spread, 1.01
    score = math.log(strike) / spread + spread / 2
    chance, first, second = (
        math.exp(n * (n - 1) * spread**2 / 2) * ndtr(score - n * spread) for n in range(3)
    )
    exact = [chance, strike * chance - first, strike**2 * chance - 2 * strike * first + second]
    assert model.shortfall(strike) == approx(exact, rel=1e-6)


@pytest.mark.parametrize("rho", [-1, 0.9, 1])
@pytest.mark.parametrize("z", [0.5 + 0.3j, 0.5 + 6j])
def test_hestons_transform_solves_its_riccati_equation(rho, z):
    def slopes(_, y):
        return [z * (z - 1) / 2 - (0.3 - 2 * rho * z) * y[0] + 2 * y[0] ** 2, 0.3 * 0.1 * y[0]]

    slope, level = solve_ivp(slopes, (0, 30), [0j, 0j], rtol=1e-9, atol=1e-11).y[:, -1]
    transform = Heston(0.3, 0.1, 2, rho, 0.05, 30).transform(np.array(z))
    assert transform == approx(np.exp(level + 0.05 * slope), abs=1e-7)


def test_hestons_second_moment_explodes():
    # With these, the Riccati equation is y' = 1 + y², whose solution is the tangent.
    before, after = (Heston(2**0.5, 0, 2**0.5, 0.5, 0.1, time) for time in (1.5, 1.6))
    assert before.moment(2) == approx(math.exp(0.1 * math.tan(1.5)))
    assert after.moment(2) == math.inf


def test_heston_double_barrier():
    survivors = Heston(0.5, 0.04, 1, 0, 0.04, 1).survivors(0.9, 1.1)
    value = payoffs.knocked_out(payoffs.call("", 1), "", survivors).value
    assert 100 * value == approx(0.7487018, abs=1e-6)


def test_margrabes_option_and_the_best_of_two():
    covariance = np.array([[0.09, 0.024], [0.024, 0.04]])
    means = np.log([100, 95]) - np.diag(covariance) / 2
    assert baskets.exchange_moment(means, covariance, 1) == approx(13.77678, abs=1e-5)
    best, _ = baskets.larger_of_two(means, covariance).moments(np.exp)
    assert best == approx(95 + 13.77678, abs=1e-5)


def test_orthants():
    assert baskets.all_exceed(np.zeros(12), np.full(12, 0.5**0.5)) == approx(1 / 13)
    between = baskets.all_exceed(np.array([-0.33, -1.21]), np.array([1.0, -1.0]))
    assert between == approx(ndtr(1.21) - ndtr(-0.33))


def test_oscillator():
    matrix, noise = np.array([[0, 1], [-4, -0.5]]), np.diag([0, 0.64])
    mean, covariance = LinearSystem(matrix, np.zeros(2), noise, np.array([1, 0])).moments(5)
    assert mean[0] ** 2 + covariance[0, 0] == approx(0.2177864, abs=1e-7)


def test_stiff_system_and_its_integral():
    x = LinearSystem(np.array([[-1000]]), np.array([2000]), np.array([[9]]), np.array([5]))
    mean, covariance = x.moments(1)
    assert mean == approx([2, 2.003])
    assert np.diag(covariance) == approx([9 / 2000, 9e-6 * (1 - 1.5e-3)])


def test_moments_under_a_lognormal_volatility():
    assert noncommuting.volatility_moment(2, 0.5, -0.7) == approx(4 * math.expm1(0.25))
    third = 3 * -0.7 / 0.5**3 * (math.expm1(0.75) / 3 - math.expm1(0.25))
    assert noncommuting.volatility_moment(3, 0.5, -0.7) == approx(third)


def test_discrete_barrier_call():
    spread = 0.3 * 0.2**0.5
    stock = WatchedWalk(
        {}, lambda u: 100 * np.exp(spread * u), np.log, 0.011 / spread, gaps=(1 / 50,) * 50
    )
    survivors = stock.survivors(math.log(0.95) / spread, math.inf)
    value = payoffs.knocked_out(payoffs.call("", 100), "", survivors).value
    assert math.exp(-0.02) * value == approx(4.906789, abs=1e-4)


@pytest.mark.parametrize("side", [-1, 1])
def test_daily_extremes_by_spitzer_and_sparre_andersen(side):
    law = WatchedWalk({}, np.positive, np.positive, gaps=(1 / 365,) * 365).extreme(side)
    mean = np.sum((2 * math.pi * 365 * np.arange(1, 366)) ** -0.5)
    assert law.moments(lambda u: np.maximum(side * u, 0), [0])[0] == approx(mean, abs=2e-5)
    never = comb(730, 365) / 4.0**365
    assert law.moments(lambda u: 1.0 * (side * u < 0), [0])[0] == approx(never, abs=1e-5)


def test_a_straight_floor_in_pieces_is_bachelier_and_levys():
    ends = [(-1, -0.9), (-0.9, -0.85), (-0.85, -0.5)]
    survivors = curves.above_floor(0, np.array([0.2, 0.1, 0.7]), ends)
    assert survivors.points()[1].sum() == approx(0.5098617, abs=1e-7)


def test_forward_equation_gives_a_cev_call():
    law = final_law(lambda t, x: (0.2 * x**-0.3).clip(max=0.5), 0.5, 0.05, 1, 2)
    exact = AbsorbedPower(growth=0.05, noise=0.2, exponent=0.7, x0=1, horizon=2).final()
    assert call_value(law, 1.1) == approx(call_value(exact, 1.1), abs=1e-5)


def test_a_step_holds_from_its_point_and_curves_are_flat_outside():
    x = np.array([0, 1, 1.5, 2, 3])
    assert Curve([1, 2], [10, 20], stepped=True).at(x).tolist() == [10, 10, 10, 20, 20]
    assert Curve([1, 2], [10, 20]).at(x).tolist() == [10, 10, 15, 20, 20]
