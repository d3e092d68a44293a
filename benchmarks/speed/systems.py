"""Rates and times on systems and on contracts with dates."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import rivals
from problems import BASKET, DUFFING, HESTON, MONTHLY_ASIAN, SABR, WORST_OF, Benchmark
from timing import (
    Row,
    Timed,
    best_rates,
    engine_sprint,
    on_one_core,
    over_seeds,
    rival,
    rival_sprint,
    rival_with_sobol,
    timed,
)

LEVEL, C_STEPS = 6, 1 << 27


def _beside_c(levels: Sequence[tuple[Benchmark, int]]) -> Iterator[Row]:
    """Compares the rates on a level of each problem, and the times to its tight error."""
    yield "", "level", "M steps/s", "in C", "rmse", "default", "C", "C with Sobol points"
    for case, level in levels:
        sprints = [
            engine_sprint("float32", 1, case, level, jobs=1),
            rival_sprint(partial(rivals.in_c, coarsest=0), C_STEPS, case, level),
        ]
        rates = (f"{rate / 1e6:,.0f}" for rate in best_rates(sprints).values())
        runs: list[Callable[..., Timed]] = [partial(on_one_core, {}), partial(rival, rivals.in_c)]
        if case is not WORST_OF:  # its 504 steps are no power of two, which the bridges need
            runs.append(rival_with_sobol)
        rmse = case.tight_rmse
        times = (over_seeds(case.value, rmse, partial(run, case, rmse)) for run in runs)
        yield case.name, str(level), *rates, f"{rmse:g}", *times


def heston() -> Iterator[Row]:
    yield from _beside_c([(HESTON, LEVEL)])


def workloads() -> Iterator[Row]:
    """Compares three heavy workloads, each on a level that its runs use."""
    yield from _beside_c([(WORST_OF, 0), (SABR, LEVEL), (DUFFING, 9)])


def contracts() -> Iterator[Row]:
    """Compares times with the peers. QuantLib would take minutes for the tight errors."""
    import contract_peers as peers

    def peer(estimate: Callable[..., float], case: Benchmark, rmse: float, seed: int) -> Timed:
        return timed(partial(estimate, case, rmse, seed))

    def sobol(case: Benchmark, rmse: float) -> str:
        points = peers.enough_points(case, rmse)
        seconds, estimate = timed(partial(peers.quantlib_sobol, case, points))
        return f"{seconds:.3g} s, {abs(estimate - case.value) / rmse:.2f}"

    def seeded(run: Callable[..., Timed]) -> Callable[[Benchmark, float], str]:
        return lambda case, rmse: over_seeds(case.value, rmse, partial(run, case, rmse))

    loose = [(case, case.rmse) for case in (HESTON, MONTHLY_ASIAN, BASKET)]
    goals = loose + [(case, case.tight_rmse) for case in (MONTHLY_ASIAN, BASKET)]
    contenders = {
        "default": (seeded(partial(on_one_core, {})), goals),
        "QuantLib": (seeded(partial(peer, peers.quantlib)), loose[:2]),
        "QuantLib, Sobol points counted from the true value": (sobol, loose[:2]),
        "QMCPy, replications": (seeded(partial(peer, peers.qmcpy_replicated)), goals[1:]),
        "QMCPy, Walsh bound": (seeded(partial(peer, peers.qmcpy_bounded)), goals[1:]),
    }
    yield "time, true / requested rmse (seeds)", *(f"{case.name}, {e:g}" for case, e in goals)
    for name, (measure, offered) in contenders.items():
        yield name, *(measure(*goal) if goal in offered else "" for goal in goals)
