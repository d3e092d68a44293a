"""From the last assessment to the result."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from rbmc.api.options import LANE_ENGINES, Options
from rbmc.api.readings import Reader, Reading
from rbmc.api.result import Estimate, Level, Output, Result
from rbmc.engines.workload import Workload
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind
from rbmc.schemes.quantities.arrays import QuantityArray
from rbmc.schemes.quantities.quantity import Quantity
from rbmc_model.formats import WORD_BITS

# A level's variance is known to about sqrt(kurtosis / samples).
_FEWEST_SAMPLES_PER_KURTOSIS = 10
_HIGH_KURTOSIS = 100
_NOTABLE_SHARE = 0.1  # of the standard error


class RunOutcome(NamedTuple):
    """The state in which a run ended."""

    assessments: Mapping[Quantity, Assessment]  # a derivative that is just zero has none
    arrays: Mapping[Quantity, QuantityArray]
    workload: Workload
    converged: bool
    engine: str
    notes: list[str]
    readers: Mapping[Quantity, Reader] = {}  # of those that are more than their assessments
    readings: Mapping[Quantity, Reading] = {}

    def assess(self, number: int) -> Assessment:
        return list(self.assessments.values())[number]

    @property
    def assessment(self) -> Assessment:
        """The assessment of the first output."""
        return next(iter(self.assessments.values()))


def _level(assessment: Assessment, level: int) -> Level:
    moments, weights = assessment.moments, assessment.weights(level)
    paths = {terms: assessment.samples(terms[0]) * terms[0].points for terms in weights}
    samples = sum(paths.values())
    corrections = [(terms[1], weight) for terms, weight in weights.items() if terms[1:]]
    return Level(
        level=level,
        samples=samples,
        mean=assessment.means[level].value
        + assessment.extrapolation * (level == assessment.levels[-1]),
        variance=sum(
            weight**2
            * moments[terms[0]].values.variance
            * terms[0].points
            * (samples / paths[terms])
            for terms, weight in weights.items()
        ),
        kurtosis=reduce(Moments.merged, (moments[terms[-1]].exact for terms in weights)).kurtosis,
        correction=sum((weight * moments[term].values.mean for term, weight in corrections), 0.0),
        correction_samples=sum(assessment.samples(term) for term, _ in corrections),
        stratified=max(weights, key=weights.__getitem__)[0].is_qmc,
    )


def _doubts(outcome: RunOutcome, levels: tuple[Level, ...]) -> Iterator[str]:
    """Yields notes on what may weaken the error bar."""
    assessment, backend = outcome.assessment, outcome.workload.backend
    if extrapolation := assessment.extrapolation:
        yield (
            f"the bias falls as the root of the step, so {extrapolation:.2g} of the estimate is "
            f"extrapolated beyond level {assessment.levels[-1]}"
        )
    on_cpu = [n for n in assessment.levels if not backend.holds(n, n > assessment.levels.start)]
    if on_cpu and outcome.engine in LANE_ENGINES:
        need = "need a coarse path, which the lane lacks" if backend.holds(on_cpu[0], False) else ""
        reason = need or "are too fine for the lane"
        (engine,) = outcome.workload.layout.beside_lanes.engines
        yield f"levels from {on_cpu[0]} on {reason}, and ran on the CPU in {engine}"
    few_bits = backend.truncates_tails
    if assessment.std_error and not any(
        assessment.moments[term].values.variance
        for level in assessment.levels
        for term in assessment.terms(level)
        if term.kind is not Kind.CORRECTION or few_bits
    ):
        remedy = ". A relative error, as with --rmse 5%, would make a run look for it"
        yield (
            "no sample differed from the others; the error bar allows for an event that none saw"
            + remedy * (outcome.converged and not outcome.workload.fixed_plan)
        )
    thin = [
        str(level.level)
        for level in levels
        if level.kurtosis > max(_HIGH_KURTOSIS, level.samples / _FEWEST_SAMPLES_PER_KURTOSIS)
        and assessment.means[level.level].error > _NOTABLE_SHARE * assessment.std_error
    ]
    if thin:
        yield f"few samples carry the variance of level {', '.join(thin)}, so it is uncertain"


def figures_of(outcome: RunOutcome, quantity: Quantity) -> tuple[float, ...]:
    """Returns the estimate, the standard error, the bias, the rmse, and any bounds."""
    if (found := outcome.readings.get(quantity) or outcome.assessments.get(quantity)) is None:
        return 0.0, 0.0, 0.0, 0.0
    errors = found.std_error, found.bias
    return found.estimate, *errors, math.hypot(*errors), *(getattr(found, "bounds", None) or ())


def _outputs(
    arrays: Mapping[Quantity, QuantityArray], figures_for: Callable[[Quantity], Sequence[float]]
) -> dict[str, Output]:
    sensitivities: dict[str, dict[str, Estimate]] = {}
    outputs = {}
    for (output, sensitivity, _), (quantities, shape, sweeps) in arrays.items():
        by_entry = list(map(figures_for, quantities))
        figures: Any = np.array(by_entry).T.reshape(-1, *shape) if shape else by_entry[0]
        if sensitivity:
            sensitivities[output][sensitivity] = Estimate(*figures)
        else:
            axes = {name: np.array(values) for name, values in sweeps.items()}
            derivatives = sensitivities.setdefault(output, {})
            outputs[output] = Output(*figures[:4], derivatives, axes, *figures[4:])  # type: ignore[call-arg]
    return outputs


def _first_figures(outputs: Mapping[str, Output]) -> tuple[Any, Any, Any, Any]:
    first = next(iter(outputs.values()))
    return first.estimate, first.std_error, first.bias, first.rmse


def without_estimate(arrays: Mapping[Quantity, QuantityArray], options: Options) -> Result:
    note = (
        f"not converged: stopped after {options.max_time:g} s, before there was any estimate; "
        "give it a longer --max-time"
    )
    outputs = _outputs(arrays, lambda _: [math.nan] * 4)
    return Result(
        *_first_figures(outputs),
        converged=False,
        engine=options.engine or "float64",
        seed=int(options.seed),
        random_bits=0,
        steps=0,
        levels=(),
        notes=(note,),
        outputs=outputs,
        sensitivities=next(iter(outputs.values())).sensitivities,
    )


def summarise(outcome: RunOutcome) -> Result:
    assessment, workload = outcome.assessment, outcome.workload
    levels = tuple(_level(assessment, level) for level in assessment.levels)
    if reading := outcome.readings.get(next(iter(outcome.assessments))):
        *coarser, last = levels  # so that the means add up to the estimate
        levels = (
            *coarser,
            replace(last, mean=last.mean + (reading.estimate - assessment.estimate)),
        )
    deepest = max(outcome.assessments.values(), key=lambda each: len(each.moments))
    counts = {term: deepest.samples(term) for term in deepest.moments}
    low = (term for term in counts if term.kind is Kind.LOW_PRECISION)
    most_bits = {term: workload.backend_of(term).normal_bits for term in low}
    outputs = _outputs(outcome.arrays, partial(figures_of, outcome))
    return Result(
        *_first_figures(outputs),
        converged=outcome.converged,
        engine=outcome.engine,
        seed=workload.seed,
        random_bits=sum(
            count * term.points * workload.scheme.bits(term.level, most_bits.get(term, WORD_BITS))
            for term, count in counts.items()
        ),
        steps=sum(count * deepest.hierarchy.steps(term) for term, count in counts.items()),
        levels=levels,
        notes=(*outcome.notes, *_doubts(outcome, levels)),
        outputs=outputs,
        sensitivities=(first := next(iter(outputs.values()))).sensitivities,
        lower=first.lower,
        upper=first.upper,
    )
