"""A problem that is looked at, planned and compiled once, and then run for many numbers."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from statistics import fmean
from typing import Any

import numpy as np

from rbmc.api.estimation import for_python, listed
from rbmc.api.importance import tilted
from rbmc.api.options import Options, errors_of, scaled
from rbmc.api.readings import absolute
from rbmc.api.replays import Plan, Replays
from rbmc.api.reruns import Reruns
from rbmc.api.result import Result
from rbmc.api.summary import summarise
from rbmc.api.tolerances import errors_by_entry, tolerances
from rbmc.api.tuning import refuse_summaries
from rbmc.errors import InputError
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.scheduler import Adaptive, FixedPlan, Schedule
from rbmc.mlmc.terms import Term
from rbmc.presentation import brief, html_table, in_python_terms
from rbmc.problem.definition import (
    Problem,
    check_is_problem,
    contracts_of,
    key_of,
    output_names,
    sweeps_of,
)
from rbmc.problem.shifting import by_variable, number_named
from rbmc.problem.tables.sources import as_mapping
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

# Of each error: what the adaptive run aims at, and what its plan must reach on its own random
# numbers. The rest is room for nearby numbers.
_AIM, _ACCEPTED = 0.8, 0.9
_MOST_ENLARGEMENTS, _ENLARGEMENT = 4, 1.5


def _plan_of(assessments: Mapping[Quantity, Assessment]) -> Plan:
    """Keeps the best estimator of each level, with samples enough to do without the others. Weights
    between estimators would hang on their noisy variances."""
    weights: dict[tuple[int, bool], dict[Term, list[float]]] = {}
    for each in (a for final in assessments.values() for a in (final, final.telescoped)):
        for level in each.levels:
            for (term, *_), weight in each.weights(level).items():
                weights.setdefault(term[:2], {}).setdefault(term, []).append(weight)
    samples = {}
    for by_term in weights.values():
        term = max(by_term, key=lambda term: sum(by_term[term]))
        count = max(each.samples(term) for each in assessments.values())
        samples[term] = math.ceil(count / max(fmean(by_term[term]), 1 / len(by_term)))
    return Plan(samples, {quantity: each.start for quantity, each in assessments.items()})


def _checked(problem: Problem, values: object) -> dict[str, Any]:
    if not isinstance(values := as_mapping({} if values is None else values), Mapping):
        raise InputError('values: must map names to numbers, as in {"K": 100}')
    checked = {}
    for name, value in values.items():
        shape, array = np.shape(number_named(problem, str(name), "values")), np.asarray(value)
        if array.dtype.kind not in "fiu" or array.shape != shape or not np.isfinite(array).all():
            wanted = f"finite numbers in the shape {shape}" if shape else "a finite number"
            raise InputError(f"values: {name} must be {wanted}, not {value!r:.60}")
        checked[str(name)] = array.astype(np.float64)[()]
    checked = by_variable(problem, checked)
    for name in checked.keys() & sweeps_of(problem).values.keys():
        raise InputError(f"values: {name} is swept; prepare the problem with its new values")
    return checked


def _check_plain(problem: Problem) -> None:
    refuse_summaries(problem, "a prepared problem")
    for name in contracts_of(problem):
        raise InputError(
            f"{key_of(problem, name)}: early exercise cannot be prepared, as its rule and its "
            "upper bound hold only for the problem's own numbers; sweep the number instead"
        )


class Prepared:
    """Call it with new numbers to get a `Result`, from the same plan and the same random numbers.

    It may be called from several threads, and pickled. `rbmc.prepare` makes one.
    """

    def __init__(self, problem: Problem, options: Options, plan: Plan | None = None) -> None:
        _check_plain(problem)
        self._problem, self._options = problem, options
        arrays = arrays_of(problem, options.sensitivities)
        asked = tolerances(options.rmse, arrays)
        self._runs = (Replays if options.engine == "float64" else Reruns)(problem, options)
        self._errors = errors_by_entry(asked, arrays, self._runs.placement.pilots)
        enlargements = 0
        if plan is None:
            rmse, pilots = options.least_absolute_rmse, self._runs.placement.pilots
            if not options.plan and tilted(problem, pilots, rmse) is not problem:
                raise InputError(
                    "expectation: a rare event cannot be prepared, as its measure suits only the "
                    "problem's own numbers; sweep the number, or ask for a larger absolute rmse"
                )
            schedules: dict[Quantity, Schedule] = {
                quantity: FixedPlan(options.plan) if options.plan else Adaptive(scaled(error, _AIM))
                for quantity, error in self._errors.items()
            }
            outcome = self._runs.planned(schedules)
            plan, enlargements = (
                _plan_of(outcome.assessments),
                _MOST_ENLARGEMENTS * outcome.converged,
            )
        for left in range(enlargements, -1, -1):
            self._plan = plan
            self._runs.adopt(plan)
            if not (self._shortcoming(self._runs.at({})[0].assessments, _ACCEPTED) and left):
                break
            larger = {term: math.ceil(_ENLARGEMENT * n) for term, n in plan.samples.items()}
            plan = plan._replace(samples=larger)

    def _rows(self) -> list[tuple[str, str]]:
        paths = sum(count * term.points for term, count in self._plan.samples.items())
        levels = [term.level for term in self._plan.samples]
        return [
            ("outputs", ", ".join(output_names(self._problem))),
            ("sensitivities", ", ".join(self._options.sensitivities) or "none"),
            ("plan", f"{paths:,} paths on levels {min(levels)} to {max(levels)}"),
        ]

    def __repr__(self) -> str:
        return brief("Prepared", self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, (self._problem, self._options, self._plan)

    def _shortcoming(self, assessments: Mapping[Quantity, Assessment], share: float = 1) -> str:
        """Says why the first quantity that misses that share of its error does so."""
        for quantity, assessment in assessments.items() if not self._options.plan else ():
            error = absolute(self._errors.get(quantity, math.inf), assessment.estimate)
            schedule = Adaptive(rmse := share * error)
            if schedule.converged(assessment):
                continue
            if obstacles := schedule.obstacles(assessment.hierarchy):
                return obstacles[0].words
            if (reached := math.hypot(assessment.std_error, assessment.bias)) <= rmse:
                return f"the plan's levels are too coarse to show the bias of {quantity}"
            return f"the plan leaves {quantity} an error of {reached:.2g}, and not {rmse:.2g}"
        return ""

    @in_python_terms()
    def __call__(self, values: Mapping[str, Any] | None = None) -> Result:
        """Returns the estimate with these numbers in place of the problem's own.

        Args:
            values: New values by name: of parameters, initial values, correlations such as "W1.W2",
                keys of the process, or all values of a curve.
        """
        outcome, misfit = self._runs.at(checked := _checked(self._problem, values))
        if fault := misfit or self._shortcoming(outcome.assessments):
            remedy = "; prepare the problem again with these numbers" * bool(checked)
            notes = [*outcome.notes, f"not converged: {fault}{remedy}"]
            outcome = outcome._replace(converged=False, notes=notes)
        return for_python(summarise(outcome))


@in_python_terms()
def prepare(
    problem: Problem,
    *,
    rmse: float | str | Mapping[str, float | str] | None = None,
    sensitivities: str | Sequence[str] = (),
    samples: Sequence[int] | None = None,
    seed: int = 0,
    engine: str | None = None,
    port: str | Sequence[str] | None = None,
    workers: int | None = None,
    tailored: str | PathLike[str] | None = None,
    baud: int | None = None,
) -> Prepared:
    """Look at `problem`, plan its samples and compile it, to run it for many nearby numbers.

    The arguments are those of `estimate`. The engine is "float64" by default, in which a continuous
    payoff's estimate is smooth in the numbers. A board stays open while the result is in use.

    Raises:
        InputError: The problem or an option is wrong.
        DeviceError: A board, its link or the simulator failed.
    """
    check_is_problem(problem)
    options = Options(
        rmse=errors_of(rmse),
        sensitivities=listed(sensitivities),
        samples=samples,
        seed=seed,
        engine=engine or (None if port or tailored else "float64"),
        ports=listed(port),
        workers=workers,
        tailored=tailored,
        baud=baud,
    )
    return Prepared(problem, options)
