"""Times rare events, a control variate and early exercise. It needs the extra `peers`, and an idle
machine:

.venv/bin/python benchmarks/speed/outputs.py
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

import contract_peers as peers
import QuantLib as ql
from problems import MONTHLY_ASIAN
from scipy.stats import norm
from timing import Row, show, timed

import rbmc

EXAMPLES = Path(__file__).parents[2] / "examples"
_SEEDS = range(3)
_WALLS = {
    1e-3: 3.05,
    1e-6: 4.08,
    1e-9: 4.88,
    1e-12: 5.56,
}  # of the excursion, for about that chance
_PUT = 4.4778111


def _seconds(work: Callable[..., object]) -> float:
    work(seed=len(_SEEDS))  # loads the kernels
    return median(timed(partial(work, seed=seed)).seconds for seed in _SEEDS)


def rarity() -> Iterator[Row]:
    yield "seconds to 1%", *(f"{chance:g}" for chance in _WALLS)
    motion = rbmc.SDE("0", "1", 0)
    problems = {
        "the end of a Brownian motion": [
            rbmc.Problem(f"final(x) > {norm.isf(chance)}", motion) for chance in _WALLS
        ],
        "an excursion": [
            rbmc.load(EXAMPLES / "rare_excursion.toml", {"wall": wall}) for wall in _WALLS.values()
        ],
    }
    for name, row in problems.items():
        yield name, *(f"{_seconds(partial(rbmc.estimate, each, rmse='1%')):.2g}" for each in row)


def control() -> Iterator[Row]:
    yield "rmse", "rbmc", "with the control", "QMCPy, replicated", "QMCPy, Walsh bound"
    problems = MONTHLY_ASIAN.problem, rbmc.load(EXAMPLES / "controlled_asian.toml")
    for rmse in (3e-4, 2e-5, 4e-6):
        works: list[Callable[..., object]] = [
            partial(rbmc.estimate, p, rmse=rmse) for p in problems
        ]
        rivals = peers.qmcpy_replicated, peers.qmcpy_bounded
        works += [partial(rival, MONTHLY_ASIAN, rmse) for rival in rivals]
        yield f"{rmse:g}", *(f"{_seconds(work):.2g} s" for work in works)


def quantlib_put(rmse: float, seed: int) -> float:
    """Runs Longstaff and Schwartz's method with antithetic pairs and a cubic."""
    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(36)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.06, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, days)),
    )
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, 40), ql.AmericanExercise(today, today + 365)
    )
    settings = {"antitheticVariate": True, "polynomOrder": 3, "nCalibrationSamples": 1 << 14}
    put.setPricingEngine(
        ql.MCAmericanEngine(
            process, "pr", timeSteps=50, requiredTolerance=rmse, seed=seed + 1, **settings
        )
    )
    return float(put.NPV())


def put() -> Iterator[Row]:
    yield "rmse", "rbmc, both bounds", "QuantLib", "ratio", "errors of the lower bounds"
    problem = rbmc.load(EXAMPLES / "bermudan_put.toml")
    rbmc.estimate(problem, rmse=0.1)
    for rmse in (0.004, 0.001):
        ours = [timed(partial(rbmc.estimate, problem, rmse=rmse, seed=seed)) for seed in _SEEDS]
        theirs = [timed(partial(quantlib_put, rmse, seed)) for seed in _SEEDS]
        own, other = (median(run.seconds for run in runs) for runs in (ours, theirs))
        lower = median(run.result.lower for run in ours), median(run.result for run in theirs)
        errors = " and ".join(f"{value - _PUT:+.4f}" for value in lower)
        yield f"{rmse:g}", f"{own:.2g} s", f"{other:.2g} s", f"{other / own:.1f}", errors


if __name__ == "__main__":
    for table in (rarity, control, put):
        show(table())
