"""QuantLib and QMCPy on contracts, each at the strongest setting that we found.

QuantLib has no geometric basket, and QMCPy no Heston model.
"""

import math
from itertools import count, pairwise
from typing import Any

import numpy as np
import qmcpy
import QuantLib as ql
from problems import (
    BASKET,
    HESTON,
    HESTON_TERMS,
    RATE,
    SIGMA,
    SPOT,
    STRIKE,
    Benchmark,
    basket_covariance,
)

from rbmc_model.formats import FloatArray

MONTHS = 12
# Full truncation then has a bias of about 0.002. For twice that, QE needs over twice the steps.
HESTON_STEPS = 6
REPLICATIONS = 8
ONE_STANDARD_ERROR = 0.35  # the chance that Student's t for so many replications exceeds 1
BOUND_OVER_RMSE = 3  # the bound from Walsh coefficients is about so cautious

_TODAY, _DAYS = ql.Date(1, 1, 2025), ql.Thirty360(ql.Thirty360.BondBasis)  # equal months


def quantlib(case: Benchmark, rmse: float, seed: int) -> float:
    """Runs QuantLib with antithetic pairs, and for the Asian call a geometric control variate."""
    return _price(
        case, "pseudorandom", antitheticVariate=True, requiredTolerance=rmse, seed=seed + 1
    )


def quantlib_sobol(case: Benchmark, points: int) -> float:
    """Runs QuantLib on Sobol points, which are not randomised and so give no error estimate."""
    return _price(case, "lowdiscrepancy", requiredSamples=points)


def enough_points(case: Benchmark, rmse: float) -> int:
    """Returns the first power of two, less one, that comes within the rmse of the true value, if
    the next does too. A user could not know this number."""
    sizes = (2**power - 1 for power in count(10))
    near = (size * (abs(quantlib_sobol(case, size) - case.value) <= rmse) for size in sizes)
    return next(size for size, following in pairwise(near) if size and following)


def qmcpy_replicated(case: Benchmark, rmse: float, seed: int) -> float:
    """Runs QMCPy on scrambled Sobol points and principal components, with Student's error bar."""
    integrand, control = _integrands(case, replications=REPLICATIONS, seed=seed)
    if control:
        payoff, mean = integrand.g, control.get_exact_value()
        integrand = qmcpy.CustomFun(
            integrand.true_measure, lambda x: payoff(x) - control.g(x) + mean
        )
    criterion = qmcpy.CubQMCRepStudentT(integrand, abs_tol=rmse, alpha=ONE_STANDARD_ERROR)
    return float(criterion.integrate()[0])


def qmcpy_bounded(case: Benchmark, rmse: float, seed: int) -> float:
    """Runs QMCPy on one set of Sobol points, with an error bound from its Walsh coefficients."""
    integrand, control = _integrands(case, seed=seed)
    controls = {}
    if control:
        controls = {
            "control_variates": [control],
            "control_variate_means": [control.get_exact_value()],
        }
    criterion = qmcpy.CubQMCNetG(integrand, abs_tol=BOUND_OVER_RMSE * rmse, **controls)
    return float(criterion.integrate()[0])


def _price(case: Benchmark, traits: str, **settings: Any) -> float:
    ql.Settings.instance().evaluationDate = _TODAY
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    rates, dividends = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, r, _DAYS)) for r in (RATE, 0)
    )
    fixings = [_TODAY + ql.Period(month + 1, ql.Months) for month in range(MONTHS)]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(fixings[-1])
    if case is HESTON:
        scheme = ql.HestonProcess.FullTruncation
        process = ql.HestonProcess(rates, dividends, spot, *HESTON_TERMS.values(), scheme)
        option = ql.VanillaOption(*terms)
        engine = ql.MCEuropeanHestonEngine(process, traits, timeSteps=HESTON_STEPS, **settings)
    else:
        flat = ql.BlackConstantVol(_TODAY, ql.NullCalendar(), SIGMA, _DAYS)
        process = ql.BlackScholesProcess(spot, rates, ql.BlackVolTermStructureHandle(flat))
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, *terms)
        engine = ql.MCDiscreteArithmeticAPEngine(
            process,
            traits,
            brownianBridge=traits == "lowdiscrepancy",
            controlVariate=True,
            **settings,
        )
    option.setPricingEngine(engine)
    return float(option.NPV())


def _integrands(case: Benchmark, **randomisation: int) -> tuple[Any, Any]:
    """Returns the payoff, and its control variate if it has one."""
    if case is BASKET:
        covariance = basket_covariance()
        points = qmcpy.DigitalNetB2(len(covariance), **randomisation)
        logs = qmcpy.Gaussian(points, RATE - np.diag(covariance) / 2, covariance)
        return qmcpy.CustomFun(logs, _basket_call), None
    points = qmcpy.DigitalNetB2(MONTHS, **randomisation)
    arithmetic, geometric = (
        qmcpy.FinancialOption(
            points,
            option="ASIAN",
            volatility=SIGMA,
            start_price=SPOT,
            strike_price=STRIKE,
            interest_rate=RATE,
            asian_mean=mean,
            asian_mean_quadrature_rule="RIGHT",
        )
        for mean in ("ARITHMETIC", "GEOMETRIC")
    )
    return arithmetic, geometric


def _basket_call(logs: FloatArray) -> FloatArray:
    return math.exp(-RATE) * np.maximum(SPOT * np.exp(logs.mean(axis=-1)) - STRIKE, 0)
