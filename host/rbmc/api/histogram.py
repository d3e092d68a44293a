"""Draws the random number of which an output is the mean, or a quantile or the like."""

import numpy as np

from rbmc.api.options import check_whole
from rbmc.backends.sampler import Sampler
from rbmc.errors import InputError, suggestion
from rbmc.problem.callback import Callback
from rbmc.problem.definition import (
    Problem,
    contracts_of,
    declared_dates,
    estimands_of,
    output_names,
    outputs_of,
    resolve,
)
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.schemes.events.scheme import EventScheme
from rbmc.schemes.events.trial import fitted
from rbmc.schemes.gaussian.choice import gaussian_schemes
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.scheme import PAYOFF, Scheme
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc_model.formats import FloatArray

MAX_COUNT = 1 << 22


def _payoff(problem: Problem, name: str) -> Functional | Callback:
    if problem.sweeps:
        raise InputError("sweeps: a histogram is for one value of each; choose it with --set")
    if name not in (names := output_names(problem)):
        raise InputError(f"histogram: '{name:.60}' is no output; {suggestion(name, names)}")
    if name in contracts_of(problem):
        raise InputError("histogram: early exercise has none, as its payoff hangs on a rule")
    estimand = estimands_of(problem).get(name)
    payoff = estimand.arguments[0] if estimand else outputs_of(problem)[name]
    return payoff.drawn if isinstance(payoff, Functional) else payoff


def _scheme(problem: Problem, payoff: Functional | Callback) -> Scheme:
    law = resolve(problem)[0]
    if isinstance(law, Eigensystem):
        return gaussian_schemes(law, payoff, 0, None, all_bits=True)[0]
    dynamics, dates = law if isinstance(law, Dynamics) else law.dynamics, declared_dates(problem)
    if dynamics.events:
        return fitted(EventScheme(dynamics, payoff, dates=dates), Sampler, may_weigh=False)
    return StructuredScheme(dynamics, payoff, dates=dates)


def output_values(
    problem: Problem, name: str, count: int, level: int | None, seed: int
) -> FloatArray:
    """Returns so many independent values, on the `level` or else on the pilot's finest."""
    check_whole("count", count, 1, MAX_COUNT)
    check_whole("seed", seed, 0)
    sampler = Sampler(scheme := _scheme(problem, _payoff(problem, name)))
    level = Pilot(scheme, sampler, until_resolved=True).depth if level is None else level
    check_whole("level", level, 0)
    (outcome,) = sampler.outcomes(
        min(level, scheme.finest), False, trial_draw(count, "sample", seed)
    )
    return np.asarray(outcome[PAYOFF])
