"""QuantLib and QMCPy, from the extra `peers`. Each gives its estimate."""

import math

import qmcpy
import QuantLib as ql
from problems import ASIAN, RATE, SIGMA, SPOT, STRIKE, Benchmark

STEPS = 64
_DAYS = 2 * STEPS  # QuantLib fixes on whole days, so the year is mapped onto this many


def _quantlib_market() -> tuple[ql.BlackScholesProcess, ql.Date]:
    today, days, speed = ql.Date(1, 1, 2025), ql.Actual365Fixed(), 365 / _DAYS
    ql.Settings.instance().evaluationDate = today
    volatility = ql.BlackConstantVol(today, ql.NullCalendar(), SIGMA * math.sqrt(speed), days)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE * speed, days)),
        ql.BlackVolTermStructureHandle(volatility),
    )
    return process, today


def quantlib(case: Benchmark, seed: int, paths: int | None = None) -> float:
    """Runs QuantLib to the case's error, or for so many `paths` of STEPS steps.

    As a user would, it takes the European call in one exact step, and the Asian call on STEPS
    midpoints with the geometric control variate.
    """
    process, today = _quantlib_market()
    terms = (ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(today + _DAYS))
    goal = {"requiredSamples": paths} if paths else {"requiredTolerance": case.rmse}
    common = {"process": process, "traits": "pseudorandom", "seed": seed + 1, **goal}
    if case is ASIAN:
        fixings = [today + day for day in range(1, _DAYS, 2)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, *terms)
        engine = ql.MCDiscreteArithmeticAPEngine(controlVariate=True, **common)
    else:
        option = ql.VanillaOption(*terms)
        engine = ql.MCEuropeanEngine(timeSteps=STEPS if paths else 1, **common)
    option.setPricingEngine(engine)
    return float(option.NPV())


def cub_mlmc(case: Benchmark, seed: int) -> tuple[float, int]:
    """Runs QMCPy's multilevel algorithm, and returns its estimate and its steps."""
    asian = case.name == ASIAN.name
    option = qmcpy.FinancialOption(
        qmcpy.IIDStdUniform(seed=seed),
        option="ASIAN" if asian else "EUROPEAN",
        volatility=SIGMA,
        start_price=SPOT,
        strike_price=STRIKE,
        interest_rate=RATE,
    )
    # Its European paths are exact, so it has no decay to fit and must be told one.
    rates = {} if asian else {"alpha0": 1, "beta0": 2, "gamma0": 1}
    estimate, data = qmcpy.CubMLMC(option, rmse_tol=case.rmse, **rates).integrate()
    steps = sum(
        count * option.dimension_at_level(level) * (1.5 if level else 1)
        for level, count in enumerate(data.n_level)
    )
    return float(estimate), int(steps)
