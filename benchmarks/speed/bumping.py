"""Heston's derivatives by bumping with common random numbers, with every advantage.

The bumps are one-sided, so five derivatives take six prices. Their bias is so small that central
ones would only add runs. The levels are chosen from the true values, and the samples on each
from variances whose measurement is not timed.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import rivals
from problems import HESTON, HESTON_TERMS, RATE, SPOT, STRIKE

import rbmc
from rbmc.api.options import Options
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of, workload_of
from rbmc.engines.workload import Workload
from rbmc.mlmc.scheduler import FixedPlan
from rbmc.mlmc.terms import Task
from rbmc_model.formats import FloatArray

_BATCHES, _BATCH_PATHS = 128, 32 * rivals.BATCH  # for a level's variances
_VARIANCE_SHARE = 0.75  # of the squared error, as in rivals.multilevel


class Greek(NamedTuple):
    value: float  # from the characteristic function
    rmse: float
    bump: float  # its bias is under half the rmse; less drowns in single precision


# In the order of heston.c.
GREEKS = {
    "S": Greek(0.6557455, 1e-3, 2**-6),
    "v": Greek(18.391959, 0.1, 1e-3),
    "r": Greek(55.114882, 0.1, 2e-4),
    "rho": Greek(-0.0780553, 0.02, 0.02),
    "xi": Greek(-0.1465552, 0.02, 5e-3),
}
VALUES = np.array([HESTON.value, *(greek.value for greek in GREEKS.values())])
RMSES = np.array([0.02, *(greek.rmse for greek in GREEKS.values())])

Bumps = tuple[float, ...]  # one for each of GREEKS
_UNBUMPED = (0.0,) * len(GREEKS)


def heston_call(bumps: Bumps = _UNBUMPED) -> rbmc.Problem:
    terms = {"S": SPOT, "v": HESTON_TERMS["v0"], "r": RATE, **HESTON_TERMS}
    terms |= {name: terms[name] + bump for name, bump in zip(GREEKS, bumps, strict=True)}
    equations = {
        "dS": "r * S * dt + sqrt(v) * S * dW1",
        "dv": "kappa * (theta - v) * dt + xi * sqrt(v) * dW2",
    }
    initial = {state: terms.pop(state) for state in ("S", "v")}
    model = rbmc.System(equations, initial, {("W1", "W2"): "rho"})
    return rbmc.Problem(f"exp(-r * T) * max(final(S) - {STRIKE}, 0)", model, terms)


def price_and_greeks(price: Callable[[Bumps], float]) -> FloatArray:
    sizes = np.array([greek.bump for greek in GREEKS.values()])
    base, *bumped = (price(tuple(row)) for row in np.vstack([0 * sizes, np.diag(sizes)]).tolist())
    return np.append(base, (np.array(bumped) - base) / sizes)


@dataclasses.dataclass(frozen=True)
class Bumper:
    levels: range

    def level_mean(self, bumps: Bumps, level: int, paths: int, seed: int) -> float:
        raise NotImplementedError

    def price(self, bumps: Bumps, plan: Sequence[int], seed: int) -> float:
        levels = zip(self.levels, plan, strict=True)
        return sum(self.level_mean(bumps, level, paths, seed) for level, paths in levels)

    def estimates(self, plan: Sequence[int], seed: int) -> FloatArray:
        return price_and_greeks(lambda bumps: self.price(bumps, plan, seed))

    def plan(self, rmses: FloatArray) -> list[int]:
        """Returns each level's paths: the most that Giles's allocation gives any quantity."""
        deviations = np.array([self._deviations(level) for level in self.levels]) / rmses
        costs = np.array([[2**n * (1.5 if n else 1)] for n in range(len(self.levels))])
        efforts = (deviations * costs**0.5).sum(axis=0)
        paths = (efforts * deviations / costs**0.5).max(axis=1)
        paths *= (deviations**2 / paths[:, None]).sum(axis=0).max() / _VARIANCE_SHARE
        return [math.ceil(count / rivals.BATCH) * rivals.BATCH for count in paths]

    @cache  # noqa: B019, as the few bumpers live as long as the process
    def _deviations(self, level: int) -> FloatArray:
        def batch(seed: int) -> FloatArray:
            return price_and_greeks(lambda bumps: self.level_mean(bumps, level, _BATCH_PATHS, seed))

        return np.std([batch(seed) for seed in range(_BATCHES)], axis=0) * _BATCH_PATHS**0.5


class InKernels(Bumper):
    def level_mean(self, bumps: Bumps, level: int, paths: int, seed: int) -> float:
        """Samples a level as a fixed plan does, but without a pilot each time."""
        workload = _workload(bumps, self.levels)
        counts = paths, paths // FixedPlan(()).samples_per_correction
        terms = zip(workload.terms(level), counts, strict=True)
        return sum(workload.run(Task(term, seed, count)).values.mean for term, count in terms)


class WholeRuns(InKernels):
    def price(self, bumps: Bumps, plan: Sequence[int], seed: int) -> float:
        samples = [0] * self.levels[0] + list(plan)
        return rbmc.estimate(heston_call(bumps), samples=samples, seed=seed, workers=1).estimate


class InC(Bumper):
    def level_mean(self, bumps: Bumps, level: int, paths: int, seed: int) -> float:
        random, coarsest = np.random.default_rng([seed, level]), self.levels[0]
        total, _ = rivals.in_c(HESTON, random, level - coarsest, paths, coarsest, bumps)
        return float(total) / paths


@cache
def _workload(bumps: Bumps, levels: range) -> Workload:
    options = Options(engine="float32", samples=[0] * levels[0] + [1] * len(levels))
    return workload_of(Placer(heston_call(bumps), request_of(options)).place(options))
