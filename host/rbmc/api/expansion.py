"""Finds where to linearise the outputs that are no plain means, by ever better preliminary runs.

Their streams are fixed, and none of their samples enters an estimate.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rbmc.api.readings import absolute
from rbmc.api.summary import RunOutcome
from rbmc.backends.piloting import pilots_of
from rbmc.errors import InputError
from rbmc.problem.definition import (
    Problem,
    estimands_of,
    key_of,
    tuned,
    tuning_key,
    tuning_of,
    with_payoffs,
)
from rbmc.problem.outputs.estimand import Estimand, Expansion, auxiliary_name
from rbmc.problem.shifting import at_points
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import affordable_paths, trial_draw
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import PAYOFF
from rbmc_model.formats import FloatArray

Errors = Callable[[Mapping[Quantity, Pilot]], Mapping[Quantity, float]]  # from the pilots
Sample = Callable[[Problem, Errors], RunOutcome]

_TRIAL_STEPS, _TRIAL_VALUES, _TRIAL_PATHS = 1 << 21, 1 << 23, 1 << 15
_ROUGH = 8  # times the requested error, for a preliminary run: it costs a 64th
_MOST_RUNS, _NEARLY = 12, 1.5
# A preliminary run has at least the error of so many independent samples, and the next more.
_FIRST_SAMPLES, _GROWTH, _MOST_SAMPLES = 1 << 15, 4, 1 << 23
_DEFAULT_SAMPLES = 1e6  # that give a pilot's default error


class _Entry(NamedTuple):
    """An output's entry, with samples of its arguments on two levels."""

    key: str
    estimand: Estimand
    fine: list[FloatArray]
    coarse: list[FloatArray]

    def first_expansion(self) -> Expansion:
        summaries = self.estimand.summaries.values()
        anchors = [
            s.guess(*both) for s, *both in zip(summaries, self.fine, self.coarse, strict=False)
        ]
        return self.estimand.expansion(anchors, self.fine)


def _trial(problem: Problem) -> Iterator[tuple[str, _Entry]]:
    estimands = estimands_of(problem)
    payoffs = {
        auxiliary_name(name, number): argument
        for name, estimand in estimands.items()
        for number, argument in enumerate(estimand.arguments)
    }
    pilots = pilots_of(with_payoffs(problem, dict(payoffs)), Request(bundled=True))
    for name, estimand in estimands.items():
        own = [pilots[Quantity(auxiliary_name(name, n))] for n in range(len(estimand.arguments))]
        level, most = min(p.depth for p in own), min(_TRIAL_PATHS, _TRIAL_VALUES // len(payoffs))
        draw = trial_draw(
            affordable_paths(own[0].scheme.work(level), _TRIAL_STEPS, most), "anchors"
        )
        sampled = [pilot.source.outcomes(level, level > 0, draw) for pilot in own]
        fine, coarse = ([halves[n][PAYOFF] for halves in sampled] for n in (0, -1))
        if not np.isfinite([fine, coarse]).all():
            raise InputError(f"{key_of(problem, name)}: is NaN or infinite on some paths")
        yield name, _Entry(tuning_key(problem, name), estimand, fine, coarse)


def _entries(problem: Problem) -> dict[Quantity, _Entry]:
    return {
        Quantity(name, "", point): entry
        for point, at_point in at_points(problem).items()
        for name, entry in _trial(at_point)
    }


class Expander:
    """Improves a problem's expansions until they are good enough for the `requested` errors."""

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, requested: Errors, sample: Sample) -> None:
        self._problem, self._requested, self._sample = problem, requested, sample
        self._entries = _entries(problem)
        self._expansions = {entry.key: entry.first_expansion() for entry in self._entries.values()}
        self._unsettled = {q for q, entry in self._entries.items() if entry.estimand.summaries}
        self._linear: set[Quantity] = set()  # whose linear payoffs have shown their errors
        self._uneven: set[Quantity] = set()
        self._wanted: dict[Quantity, float] = {}
        self._samples = _FIRST_SAMPLES

    @property
    def _tuned(self) -> Problem:
        expansions = dict(self._expansions)
        return tuned(self._problem, tuning_of(self._problem)._replace(expansions=expansions))

    def _rough_errors(self, pilots: Mapping[Quantity, Pilot]) -> dict[Quantity, float]:
        errors = {}
        for quantity, error in self._requested(pilots).items():
            if quantity in self._unsettled:
                pilot = pilots[quantity]
                most = pilot.default_rmse * math.sqrt(_DEFAULT_SAMPLES / self._samples)
                self._wanted[quantity] = wanted = absolute(error, pilot.payoff.mean) or most
                errors[quantity] = min(_ROUGH * wanted, most) if quantity in self._linear else most
        return errors

    @np.errstate(all="ignore")
    def _improve(self, quantity: Quantity, outcome: RunOutcome) -> None:
        entry, reader = self._entries[quantity], outcome.readers[quantity]
        means = reader.means(outcome.assessments[quantity], outcome.assess)
        reading = outcome.readings[quantity]
        slack = max(_ROUGH / 2 * self._wanted[quantity] / (reading.rmse or math.inf), 1)
        if self._wanted[quantity] / 4 < reading.misfit < math.inf:
            self._uneven.add(quantity)
        if quantity in self._uneven:  # wider thresholds would take in the atom or the gap again
            slack = 1
        parts = zip(entry.estimand.by_summary(reader.expansion, means), entry.fine, strict=False)
        anchors = [summary.improved(anchor, own, u, slack) for (summary, anchor, own), u in parts]
        self._expansions[entry.key] = entry.estimand.expansion(anchors, entry.fine)

    def _is_settled(self, quantity: Quantity, outcome: RunOutcome) -> bool:
        own, reading = outcome.assessments[quantity], outcome.readings[quantity]
        wanted, linear = self._wanted[quantity], math.hypot(own.std_error, own.bias)
        if not reading.rmse - reading.misfit <= _NEARLY * linear:
            return self._samples == _MOST_SAMPLES and not reading.misfit  # more would not help
        was_linear = quantity in self._linear
        self._linear.add(quantity)
        return reading.misfit <= wanted / 4 and (was_linear or linear <= _NEARLY * _ROUGH * wanted)

    def settled(self) -> Problem:
        for _ in range(_MOST_RUNS):
            if not self._unsettled:
                break
            outcome = self._sample(self._tuned, self._rough_errors)
            self._unsettled &= outcome.readers.keys()
            for quantity in self._unsettled:
                self._improve(quantity, outcome)
            self._unsettled = {q for q in self._unsettled if not self._is_settled(q, outcome)}
            self._samples = min(_GROWTH * self._samples, _MOST_SAMPLES)
        return self._tuned

    def revise(self, outcome: RunOutcome) -> bool:
        """Learns from a run that its expansions have failed, and returns whether any did."""
        readings = outcome.readings.items()
        self._unsettled = {q for q, r in readings if r.misfit > self._wanted.get(q, math.inf) / 2}
        for quantity in self._unsettled:
            self._improve(quantity, outcome)
        return bool(self._unsettled)
