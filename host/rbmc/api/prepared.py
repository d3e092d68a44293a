"""A problem that is looked at, planned and compiled once, and then run for many numbers."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import Deadline
from rbmc.api.estimation import listed
from rbmc.api.options import Options
from rbmc.api.outlook import Outlooks
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of
from rbmc.api.result import Result
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome, summarise
from rbmc.api.tolerances import errors_by_entry, tolerances
from rbmc.backends.replaying import Samplers
from rbmc.engines.local import available_cores
from rbmc.engines.workload import Workload
from rbmc.errors import InputError
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.goals import own_moments
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import Adaptive, FixedPlan, Schedule
from rbmc.mlmc.terms import Task, Term, TermMoments
from rbmc.problem.definition import Problem, notes_of, sweeps_of
from rbmc.problem.shifting import by_variable, number_named
from rbmc.problem.tables.sources import as_mapping
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

_MARGIN = 0.8  # of each error: the plan aims at that, so that it also serves nearby numbers
_MOST_ENLARGEMENTS, _ENLARGEMENT = 4, 1.5  # of a plan whose own random numbers are unlucky
_FEW_STEPS = 1 << 16  # take less time than starting threads does


class Plan(NamedTuple):
    """A plan has the samples of each term, and the level from which each quantity starts."""

    samples: Mapping[Term, int]
    starts: Mapping[Quantity, int | None]


def _plan_of(assessments: Mapping[Quantity, Assessment]) -> Plan:
    """Keeps the best estimator of each level, with samples enough to do without the others. Weights
    between estimators would hang on their noisy variances."""
    weights: dict[tuple[int, bool], dict[Term, list[float]]] = {}
    for each in (a for final in assessments.values() for a in (final, final.telescoped)):
        for level in each.levels:
            for (term,), weight in each.weights(level).items():
                weights.setdefault(term[:2], {}).setdefault(term, []).append(weight)
    samples = {}
    for by_term in weights.values():
        term = max(by_term, key=lambda term: sum(by_term[term]))
        count = max(each.samples(term) for each in assessments.values())
        samples[term] = math.ceil(count / max(np.mean(by_term[term]), 1 / len(by_term)))
    return Plan(samples, {quantity: each.start for quantity, each in assessments.items()})


class Prepared:
    """Call it with new numbers to get a `Result`, from the same plan and the same random numbers.

    It may be called from several threads, and pickled. `rbmc.prepare` makes one.
    """

    def __init__(self, problem: Problem, options: Options, plan: Plan | None = None) -> None:
        self._problem, self._options = problem, options
        self._arrays = arrays_of(problem, options.sensitivities)
        asked = tolerances(options.rmse, self._arrays)
        request = request_of(options)._replace(bundled=True)
        placer = Placer(problem, request)
        placement = placer.place(options)
        self._layout, self._errors = (
            placement.layout,
            errors_by_entry(asked, self._arrays, placement.pilots),
        )
        self._samplers = Samplers(placement.pilot.scheme)
        self._outlooks = Outlooks(problem, request, placement)
        if plan is None:
            run = Run(
                problem, placer, placement, self._schedules(_MARGIN), Observer(), Deadline(None)
            )
            self._settle(run.complete(Keeper()))
        else:
            self._adopt(plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, (self._problem, self._options, self._plan)

    def _schedules(self, share: float) -> dict[Quantity, Schedule]:
        plan = self._options.plan
        return {
            q: FixedPlan(plan) if plan else Adaptive(share * e) for q, e in self._errors.items()
        }

    def _adopt(self, plan: Plan) -> None:
        workload, ledger = Workload(self._samplers.planned, self._layout), Ledger()
        ledger.open_round(plan.samples, workload.job_samples)
        steps = {
            task: task.samples * task.term.points * workload.scheme.work(task.term.level)
            for task in ledger.round
        }
        self._plan, self._tasks = plan, sorted(steps, key=steps.__getitem__, reverse=True)
        workers = self._options.workers or available_cores()
        self._workers = min(workers, len(steps)) if sum(steps.values()) > _FEW_STEPS else 1
        self._samplers.serve({term[:2] for term in plan.samples})

    def _settle(self, outcome: RunOutcome) -> None:
        """Adopts the plan of an adaptive run, and enlarges it until it does as well."""
        self._adopt(_plan_of(outcome.assessments))
        for _ in range(_MOST_ENLARGEMENTS):
            assessments = self._outcome({}).assessments
            schedules = self._schedules((1 + _MARGIN) / 2)
            if not outcome.converged or all(
                schedules[q].converged(a) for q, a in assessments.items()
            ):
                break
            larger = {term: math.ceil(_ENLARGEMENT * n) for term, n in self._plan.samples.items()}
            self._adopt(self._plan._replace(samples=larger))

    def _checked(self, values: object) -> dict[str, Any]:
        if not isinstance(values := as_mapping({} if values is None else values), Mapping):
            raise InputError('values: must map names to numbers, as in {"K": 100}')
        checked = {}
        for name, value in values.items():
            shape = np.shape(number_named(self._problem, str(name), "values"))
            array = np.asarray(value)
            if (
                array.dtype.kind not in "fiu"
                or array.shape != shape
                or not np.isfinite(array).all()
            ):
                wanted = (
                    f"an array of finite numbers with the shape {shape}"
                    if shape
                    else "a finite number"
                )
                raise InputError(f"values: {name} must be {wanted}, not {value!r:.60}")
            checked[str(name)] = array.astype(np.float64)[()]
        checked = by_variable(self._problem, checked)
        for name in checked.keys() & sweeps_of(self._problem).values.keys():
            raise InputError(f"values: {name} is swept; prepare the problem with its new values")
        return checked

    def _sampled(self, workload: Workload) -> dict[Term, TermMoments]:
        answers: dict[Task, TermMoments | None]
        if self._workers == 1:
            answers = {task: workload.run(task) for task in self._tasks}
        else:
            with ThreadPoolExecutor(self._workers, "rbmc") as threads:
                answers = dict(
                    zip(self._tasks, threads.map(workload.run, self._tasks), strict=True)
                )
        return Ledger(round=answers).moments()

    def _outcome(self, values: Mapping[str, Any]) -> RunOutcome:
        sampler, misfit = self._samplers.at(values)
        workload = Workload(sampler, self._layout, int(self._options.seed))
        moments = self._sampled(workload)
        assessments = {
            quantity: Assessment(
                hierarchy, own_moments(hierarchy, n, moments), self._plan.starts[quantity]
            )
            for n, (quantity, hierarchy) in enumerate(self._outlooks.at(values, moments).items())
        }
        schedules = self._schedules(1)
        behind = [
            q
            for q, each in assessments.items()
            if not (self._options.plan or schedules[q].converged(each))
        ]
        if behind and not misfit:
            misfit = _shortcoming(behind[0], assessments[behind[0]], self._errors[behind[0]])
        remedy = "; prepare the problem again with these numbers" * bool(values)
        notes = [f"not converged: {misfit}{remedy}"] * bool(misfit)
        return RunOutcome(
            assessments,
            self._arrays,
            workload,
            not misfit,
            "float64",
            [*notes_of(self._problem), *notes],
        )

    def __call__(self, values: Mapping[str, Any] | None = None) -> Result:
        """Returns the estimate with these numbers in place of the problem's own.

        Args:
            values: New values by name: of parameters, initial values, correlations such as "W1.W2",
                keys of the process, or all values of a curve.
        """
        return summarise(self._outcome(self._checked(values)))


def _shortcoming(quantity: Quantity, assessment: Assessment, rmse: float) -> str:
    if obstacles := Adaptive(rmse).obstacles(assessment.hierarchy):
        return obstacles[0].words
    if (reached := math.hypot(assessment.std_error, assessment.bias)) <= rmse:
        return f"the plan's levels are too coarse to show the bias of {quantity}"
    return f"the plan leaves {quantity} an error of {reached:.2g}, where {rmse:.2g} was asked for"


def prepare(
    problem: Problem,
    *,
    rmse: float | Mapping[str, float] | None = None,
    sensitivities: str | Sequence[str] = (),
    samples: Sequence[int] | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Prepared:
    """Look at `problem`, plan its samples and compile it, to run it for many nearby numbers.

    The arguments are those of `estimate`. It runs on the CPU in double precision, so that a
    continuous payoff's estimate is smooth in the numbers.

    Raises:
        InputError: The problem or an option is wrong.
    """
    options = Options(rmse, listed(sensitivities), samples, seed, "float64", workers=workers)
    return Prepared(problem, options)
