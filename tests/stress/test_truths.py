"""The stress test's true values, against published ones and formulas that it does not use."""

import math

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from pytest import approx

from benchmarks.stress import covariances, equilibria, payoffs, profiles, spectra, walks
from benchmarks.stress.families import barriers, boundaries, sheets
from benchmarks.stress.laws import normal
from benchmarks.stress.linear_moments import LinearSDE
from benchmarks.stress.profiles import constant
from benchmarks.stress.squared_bessel import AbsorbedPower, SquareRootProcess

BRIDGE = covariances.bridge({}, 1)
MOTION = covariances.fractional({}, 0.5, 1)


def exponential_kernel(length):
    return covariances.stationary("", lambda lag: np.exp(-lag / length), 1)


def test_black_scholes_call():
    law = normal(math.log(100) + 0.03, 0.2).mapped(np.exp)
    value = payoffs.priced(payoffs.call("", 100), law).value
    assert math.exp(-0.05) * value == approx(10.450584, abs=1e-6)


@pytest.mark.parametrize("length", [covariances.SHORTEST, 1])
def test_narrowest_window_of_an_exponential_kernel(length):
    width = profiles.NARROWEST
    variance = exponential_kernel(length).integral_variance(profiles.window(0.301, 0.301 + width))
    assert variance == approx(2 * length * (width + length * math.expm1(-width / length)), rel=1e-4)


@pytest.mark.parametrize("hurst", [0.03, 0.97])
def test_integral_of_fractional_motion(hurst):
    variance = covariances.fractional({}, hurst, 3).integral_variance(constant(1))
    assert variance == approx(3 ** (2 * hurst + 2) / (2 * hurst + 2), rel=1e-6)


def test_a_wave_picks_one_eigenvalue_of_the_bridge():
    frequency = 2 * math.pi * profiles.MOST_CYCLES
    wave = profiles.Profile("", lambda t: np.sin(frequency * t))
    assert BRIDGE.integral_variance(wave) * 2 * frequency**2 == approx(1, rel=1e-4)


@pytest.mark.parametrize("length", [1e-4, 1e-3, 1e-2, 1])
def test_laplace_transform_of_an_ornstein_uhlenbeck_norm(length):
    rate, decay = 4, 1 / length
    root = math.sqrt(decay**2 + 4 * rate * decay)
    ends = ((root + decay) ** 2 - (root - decay) ** 2 * math.exp(-2 * root)) / (4 * root * decay)
    exact = math.exp((decay - root) / 2) / math.sqrt(ends)
    norm = exponential_kernel(length).squared_norm()
    deviation = math.sqrt(norm.laplace(2 * rate) - exact**2)
    assert norm.laplace(rate) == approx(exact, abs=1e-4 * deviation)


def test_norms():
    assert MOTION.squared_norm().laplace(0.5) == approx(math.cosh(1) ** -0.5, abs=1e-6)
    assert BRIDGE.squared_norm().mean_root() == approx(0.37813196, abs=1e-6)
    assert spectra.power_law(1, 0, 3).mean_root() == approx(0.95545879, abs=1e-6)
    assert sheets.squared_norm(MOTION, 2).laplace(0.5) == approx(0.88806015, abs=1e-6)


def test_small_ball_of_the_bridge_is_anderson_and_darlings():
    assert spectra.power_law(math.pi**-2, 0, 2).chance_below(0.01) == approx(5.8644328e-6, rel=1e-3)


def test_stiff_ornstein_uhlenbeck_process():
    x = LinearSDE(constant(-1000), constant(2000), constant(3), x0=5, horizon=1)
    assert x.final() == approx((2, 3 / math.sqrt(2000)), rel=1e-7)
    assert x.integral(constant(1)) == approx((2.003, 3e-3 * math.sqrt(1 - 1.5e-3)), rel=1e-7)


def test_growth_in_a_narrow_window():
    x = LinearSDE(2000 * profiles.window(0.3, 0.3005), constant(0), constant(1), x0=1, horizon=1)
    variance = 0.3 * math.e**2 + math.expm1(2) / 4000 + 0.6995
    assert x.final() == approx((math.e, math.sqrt(variance)), rel=1e-7)


def test_cev_call_and_extinction():
    law = AbsorbedPower(growth=0, noise=0.5, exponent=0.3, x0=1, horizon=2).final()
    assert payoffs.priced(payoffs.call("", 1), law).value == approx(0.27885351, abs=1e-7)
    assert AbsorbedPower(0, 1, 0.5, 1, 2).extinction() == approx(math.exp(-1))


@pytest.mark.parametrize("exponent", [0.1, 0.5, 0.98])
def test_cev_keeps_its_forward_and_its_mass(exponent):
    x = AbsorbedPower(growth=0.2, noise=1, exponent=exponent, x0=2, horizon=2)
    assert x.final().moments(np.positive)[0] == approx(2 * math.exp(0.4), rel=1e-7)
    assert x.final().points()[1][0] == approx(x.extinction(), abs=1e-7)


@pytest.mark.parametrize("x0", [0, 0.05])
def test_cir_far_from_fellers_condition(x0):
    law = SquareRootProcess(inflow=0.01, rate=0.1, noise=0.5, x0=x0, horizon=5).final()
    kept = math.exp(-0.5)
    variance = 2.5 * (1 - kept) * (x0 * kept + 0.05 * (1 - kept))
    assert law.moments(np.positive) == approx((0.1 + (x0 - 0.1) * kept, variance**0.5), rel=1e-7)


def test_cir_bond():
    assert SquareRootProcess(0.01, 0.1, 0.5, 0.05, 5).bond() == approx(0.82165642, abs=1e-8)


def test_wright_fisher():
    u = Polynomial([0, 1])
    assert boundaries.jacobi_mean(u * (1 - u), 0, 0.5, 2, 0.3) == approx(0.21 * math.exp(-2))
    # High powers see little but the atom at 1, and their excess falls like one over the power.
    lower, higher = (boundaries.jacobi_mean(u**n, 0, 0.5, 2, 0.3) for n in (50, 100))
    assert boundaries.fixation(0.3, 2) == approx(2 * higher - lower, abs=1e-4)


def test_ornstein_uhlenbeck_time_average_remembers_its_start():
    well = equilibria.Well(lambda y: y**2 / 2, heat=0.5)
    assert well.relaxation_time() == approx(1, rel=1e-3)
    mean, deviation = well.time_average(np.square, (), start=2, duration=50)
    assert (mean, deviation) == approx((0.5 + 3.5 / 100, 0.1), rel=1e-6)


def test_washboard_has_stratonovichs_velocity():
    shorter, longer = (equilibria.washboard_travel(0.5, 0.5, 0, time)[0] for time in (100, 2100))
    assert longer - shorter == approx(351.18681, abs=1e-3)


def test_barrier_and_lookback_calls():
    stock = walks.Walk({}, lambda u: 100 * np.exp(0.2 * u), lambda x: 5 * np.log(x / 100), 0.15)
    survivors = stock.survivors(stock.position(85), math.inf)
    knock_out = survivors.moments(lambda x: np.maximum(x - 100, 0), [100])[0]
    assert math.exp(-0.05) * knock_out == approx(9.94927, abs=1e-5)
    lowest = stock.extreme(-1).moments(np.positive)[0]
    assert 100 - math.exp(-0.05) * lowest == approx(17.216802, abs=1e-6)


def test_narrow_corridors_against_the_slowest_mode():
    corridor, slowest = barriers.Corridor("", -0.3, 0.3), math.exp(-(math.pi**2) / 0.72)
    motion, bridge = (walks.Walk({}, np.positive, np.positive, pinned=p) for p in (False, True))
    assert barriers.chance_inside(motion, corridor) == approx(4 / math.pi * slowest)
    assert barriers.chance_inside(bridge, corridor) == approx((2 * math.pi) ** 0.5 / 0.3 * slowest)
