"""Giles's convergence test, with the bits and the hardware correction of each level."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import Deadline, OutOfTime
from rbmc.api.estimation import listed, observer_for
from rbmc.api.exercise import exercise_region
from rbmc.api.options import Options, check_whole, errors_of, scaled
from rbmc.api.placement import Placement, Placer
from rbmc.api.preparation import request_of
from rbmc.api.readings import absolute
from rbmc.api.result import Result
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome, figures_of, summarise
from rbmc.api.tolerances import errors_by_entry, tolerances
from rbmc.api.tuning import tuned_for
from rbmc.engines.workload import Workload
from rbmc.errors import InputError
from rbmc.mlmc.assessment import Assessment, mean_of
from rbmc.mlmc.bias import decay_rate
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import Adaptive, FixedPlan, Schedule
from rbmc.mlmc.terms import Kind
from rbmc.presentation import in_python_terms, with_arguments
from rbmc.problem.definition import Problem, check_is_problem
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import WORD_BITS

_EPS_FACTORS, _SECONDS_FOR_EACH_EPS = (20, 10, 5, 2, 1), 60


@dataclass(frozen=True)
class LevelFacts:
    """One row of the convergence test. All but the correction's figures are in double precision."""

    level: int
    mean: float
    variance: float
    fine_mean: float
    fine_variance: float
    kurtosis: float
    # The mean less the difference of two fine means, over three standard errors. Above 1 the
    # levels probably do not telescope.
    consistency: float
    cost: int  # steps
    bits: int
    correction_mean: float
    correction_variance: float


@dataclass(frozen=True)
class CostPoint:
    """What an adaptive run took to reach the error `eps`."""

    eps: float
    estimate: float
    converged: bool
    samples: dict[int, int]  # by level
    cost: int
    plain_cost: float  # of plain Monte Carlo on the same finest level, for the same error
    saving: float


@dataclass(frozen=True)
class QuantityFacts:
    """The rates of an output or a sensitivity, and its estimate for the smallest eps."""

    name: str
    estimate: float
    rmse: float
    alpha: float
    beta: float


@dataclass(frozen=True)
class Diagnosis:
    """The result of the convergence test. All but `quantities` describe the first output."""

    engine: str
    samples: int
    levels: list[LevelFacts]
    alpha: float  # the rates at which mean and variance fall and cost grows, by level
    beta: float
    gamma: float
    costs: list[CostPoint]
    notes: list[str]
    quantities: list[QuantityFacts]
    # With early exercise and one state: the dates, some states, and where the rule exercises.
    exercise: tuple[list[float], list[float], list[list[bool]]] | None = None


def _level_facts(assessment: Assessment, workload: Workload, level: int) -> LevelFacts:
    term = workload.terms(level)[-1]
    moments = assessment.moments[term]
    consistency = 0.0
    if term.coupled:
        below = assessment.moments[workload.terms(level - 1)[-1]].fine
        means = [mean_of(moments) for moments in (moments.exact, moments.fine, below)]
        noise = 3 * sum(mean.error for mean in means) + 1e-12 * abs(below.mean)
        consistency = abs(means[0].value - means[1].value + means[2].value) / (noise or 1)
    corrected = term.kind is Kind.CORRECTION
    return LevelFacts(
        level=level,
        mean=moments.exact.mean,
        variance=moments.exact.variance,
        fine_mean=moments.fine.mean,
        fine_variance=moments.fine.variance,
        kurtosis=moments.exact.kurtosis,
        consistency=consistency,
        cost=assessment.hierarchy.steps(term),
        bits=workload.scheme.bits(level, workload.backend.normal_bits if corrected else WORD_BITS),
        correction_mean=moments.values.mean if corrected else math.nan,
        correction_variance=moments.values.variance if corrected else math.nan,
    )


def _rate(values: list[float]) -> float:
    """Fits the decay rate of the levels' differences. The first is seldom in line, and left out."""
    fitted = values[2:] if len(values) > 3 else values[1:]
    return decay_rate(fitted) if len(fitted) > 1 and all(fitted) else math.nan


def _quantity_facts(
    quantity: Quantity, outcome: RunOutcome, levels: list[LevelFacts]
) -> QuantityFacts:
    rates = _rate([level.mean for level in levels]), _rate([level.variance for level in levels])
    estimate, _, _, rmse, *_ = figures_of(outcome, quantity)
    return QuantityFacts(str(quantity), estimate, rmse, *rates)


def _cost_point(result: Result, eps: float, variance: float, scheme: Scheme) -> CostPoint:
    plain_samples = max(1.0, variance / result.std_error**2 if result.std_error else 1.0)
    plain_cost = plain_samples * scheme.steps(result.levels[-1].level, False)
    samples = {level.level: level.samples for level in result.levels}
    saving = plain_cost / result.steps
    return CostPoint(
        eps, result.estimate, result.converged, samples, result.steps, plain_cost, saving
    )


def diagnose_observed(
    problem: Problem, samples: int, finest: int, options: Options, observer: Observer
) -> Diagnosis:
    """Runs the test with so many samples on each level. The smallest eps is `options.rmse`."""
    check_whole("samples", samples, 100)
    check_whole("finest", finest, 0)
    options = dataclasses.replace(options, schedule="plain", max_time=_SECONDS_FOR_EACH_EPS)
    if problem.sweeps:
        raise InputError("sweeps: diagnose tests one value of each; choose it with --set")
    arrays = arrays_of(problem, options.sensitivities)
    given = tolerances(options.rmse, arrays)
    problem = tuned_for(problem, options)
    placer = Placer(problem, request_of(options)._replace(fixed=True, prefers_stock=True))
    adaptive = placer.place(options)
    (options, pilots, layout), pilot = adaptive, adaptive.pilot
    coarsest = layout.coarsest
    finest = min(max(finest, coarsest + 2), pilot.scheme.finest)
    fixed = dataclasses.replace(
        options, rmse=None, samples=[0] * coarsest + [samples] * (finest + 1 - coarsest)
    )

    def run(schedules: Mapping[Quantity, Schedule], placement: Placement) -> RunOutcome:
        deadline = Deadline(options.max_time)
        try:
            return Run(problem, placer, placement, schedules, observer, deadline).complete(Keeper())
        except OutOfTime:
            raise InputError("the first levels take too long to diagnose; use rbmc run") from None

    plan = FixedPlan(fixed.plan, samples_per_correction=1)
    tested = run(
        dict.fromkeys(pilots, plan), placer.place(fixed, stored=layout.backend.description)
    )
    facts = {
        quantity: [_level_facts(assessment, tested.workload, level) for level in assessment.levels]
        for quantity, assessment in tested.assessments.items()
    }
    levels, notes = next(iter(facts.values())), tested.notes
    if any(level.consistency > 1 for levels in facts.values() for level in levels):
        notes.append("a consistency check is above 1: the levels may not telescope")
    if levels[-1].kurtosis > 100:
        notes.append("the finest level's kurtosis is above 100: a few samples carry its variance")
    errors = errors_by_entry(given, arrays, pilots)
    costs = []
    for factor in _EPS_FACTORS:
        outcome = run(
            {quantity: Adaptive(scaled(error, factor)) for quantity, error in errors.items()},
            adaptive,
        )
        result = summarise(outcome)
        eps = factor * absolute(next(iter(errors.values())), result.estimate)
        costs.append(_cost_point(result, eps, levels[-1].fine_variance, pilot.scheme))
    region = exercise_region(problem)
    return Diagnosis(
        engine=tested.engine,
        samples=samples,
        levels=levels,
        alpha=_rate([level.mean for level in levels]),
        beta=_rate([level.variance for level in levels]),
        gamma=-_rate([level.cost for level in levels]),
        costs=costs,
        notes=notes,
        quantities=[
            _quantity_facts(quantity, outcome, facts.get(quantity, []))
            for array in arrays.values()
            for quantity in array.quantities
        ],
        exercise=region and (region.dates, region.states, region.exercises),
    )


@in_python_terms()
def diagnose(
    problem: Problem,
    *,
    samples: int = 10_000,
    finest: int = 8,
    rmse: float | str | Mapping[str, float | str] | None = None,
    sensitivities: str | Sequence[str] = (),
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Diagnosis:
    """Show how the levels of `problem` converge, and what an error costs.

    The other arguments are those of `estimate`.

    Args:
        samples: Drawn on each level.
        finest: The last level to test.
        rmse: The smallest of five errors to which it is run, for a minute at most each.
    """
    check_is_problem(problem)
    options = Options(errors_of(rmse), listed(sensitivities), seed=seed, workers=workers)
    with observer_for(progress) as observer:
        found = diagnose_observed(problem, samples, finest, options, observer)
    return dataclasses.replace(found, notes=list(map(with_arguments, found.notes)))
