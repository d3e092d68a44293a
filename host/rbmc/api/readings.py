"""Reads an output off the samples, and says how far those must go for its error.

A plain output is its payoff's mean. Any other has a linear payoff that the schedule follows, and is
worked out from its auxiliaries, with the same weights on all terms.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rbmc.api.options import Relative
from rbmc.errors import InputError
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.scheduler import Adaptive, Schedule
from rbmc.problem.definition import (
    Problem,
    contracts_of,
    estimands_of,
    expansion_of,
    rule_of,
    tuning_of,
)
from rbmc.problem.outputs.estimand import AUXILIARY, Estimand, Expansion
from rbmc.problem.outputs.rules import Rule
from rbmc.problem.outputs.summaries import Means
from rbmc.problem.shifting import at_points
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.quantities.quantity import Quantity

Assess = Callable[[int], Assessment]  # of a run's quantities, by their numbers

_SIGNIFICANT = 3  # errors, that an estimate must have before a share of it is aimed at
_LEAP = 4  # by which the error is to fall, while it is unknown how far it must
# By which a control's samples may differ from its stated mean. A run ends at once on a multiple.
_CONTROL_ERRORS, _CONTROL_BIASES, _PLAINLY_WRONG, _ROUNDING = 5, 3, 4, 1e-9


class Reading(NamedTuple):
    """An output's estimate and errors."""

    estimate: float
    std_error: float
    bias: float
    misfit: float = 0.0  # the part of the bias that no samples lessen
    doubt: str = ""
    bounds: tuple[float, float] | None = None  # of early exercise

    @property
    def rmse(self) -> float:
        return math.hypot(self.std_error, self.bias)

    @property
    def is_significant(self) -> bool:
        return abs(self.estimate) > _SIGNIFICANT * self.rmse


def absolute(error: float, estimate: float) -> float:
    return error * abs(estimate) if isinstance(error, Relative) else error


@dataclass(frozen=True)
class Reader:
    """Reads one quantity. Its `auxiliaries` are given by their numbers."""

    least_error: float  # beyond which it is given up, if the samples leave it undecided
    estimand: Estimand | None = None
    expansion: Expansion = Expansion((), ())  # noqa: RUF009
    auxiliaries: Sequence[int] = ()
    rule: Rule | None = None  # of early exercise

    @property
    def has_summaries(self) -> bool:
        return bool(self.expansion.anchors)

    def means(self, own: Assessment, assess: Assess) -> Means:
        others = map(assess, self.auxiliaries)
        return [(own.estimate_of(o.moments), math.hypot(o.std_error, o.bias)) for o in others]

    def check_controls(self, assess: Assess, tolerance: float = 1) -> None:
        controls = self.estimand.controls if self.estimand else ()
        for control, number in zip(controls[::-1], self.auxiliaries[::-1], strict=False):
            found = assess(number)
            explained = _CONTROL_ERRORS * found.std_error + _CONTROL_BIASES * found.bias
            if abs(found.estimate - control.mean) > tolerance * explained + _ROUNDING * abs(
                control.mean
            ):
                raise InputError(
                    f"{control.key}.mean: is {control.mean:.7g}, but the samples give "
                    f"{found.estimate:.7g} ± {math.hypot(found.std_error, found.bias):.2g}; "
                    "correct it, or leave the control out"
                )

    def read(self, own: Assessment, assess: Assess) -> Reading:
        if self.rule:
            lower, half = own.estimate, self.rule.gap / 2
            misfit, bounds = half + self.rule.gap_error, (lower, lower + self.rule.gap)
            doubt = (
                f"the value lies between {lower:.6g}, which the best rule found is worth, and "
                f"{bounds[1]:.6g}, from duality; ask for an rmse of {3 * misfit:.1g}"
            )
            return Reading(lower + half, own.std_error, own.bias + misfit, misfit, doubt, bounds)
        if not (self.estimand and self.has_summaries):
            return Reading(own.estimate, own.std_error, own.bias)
        estimate, further, misfit, doubt = self.estimand.value(
            self.expansion, self.means(own, assess)
        )
        linear = math.hypot(own.std_error, own.bias)
        of_bias = own.bias / linear * further if own.bias and further < math.inf else 0.0
        of_noise = own.std_error / linear * further if own.std_error else further
        return Reading(
            estimate, own.std_error + of_noise, own.bias + of_bias + misfit, misfit, doubt
        )

    def aim(self, error: float, own: Assessment, assess: Assess) -> float:
        """Returns the rmse of the linear payoff with which the output reaches its `error`."""
        if Adaptive(math.inf).converged(own):
            self.check_controls(assess, _PLAINLY_WRONG)
        reading, linear = self.read(own, assess), math.hypot(own.std_error, own.bias)
        wanted = absolute(error, reading.estimate)
        if self.rule and reading.misfit < math.inf:
            bias = reading.misfit + min(own.bias, wanted / 2)
            left = wanted**2 - bias**2 + min(own.bias, wanted / 2) ** 2
            is_hopeless = not left > (wanted / _LEAP) ** 2
            return max(reading.misfit / 2, wanted / _LEAP) if is_hopeless else math.sqrt(left)
        if reading.misfit and not reading.misfit < wanted / 2:
            return max(linear, self.least_error)  # so that it ends soon
        if math.isinf(reading.rmse) or (isinstance(error, Relative) and not reading.is_significant):
            return max(linear, self.least_error) / _LEAP
        if not linear:
            return wanted or self.least_error
        share = max(linear / reading.rmse * wanted, min(wanted, linear / _LEAP))
        return max(share, min(wanted, self.least_error) / _LEAP**2)


def readers_of(
    problem: Problem, pilots: Mapping[Quantity, Pilot], schedules: Mapping[Quantity, Schedule]
) -> dict[Quantity, Reader]:
    """Returns a reader for each quantity that has auxiliaries or a relative error."""
    readers = {
        quantity: Reader(pilots[quantity].default_rmse)
        for quantity, schedule in schedules.items()
        if isinstance(schedule, Adaptive) and isinstance(schedule.rmse, Relative)
    }
    numbers: dict[Quantity, list[int]] = {}
    for number, quantity in enumerate(pilots):
        output, is_auxiliary, _ = quantity.output.partition(AUXILIARY)
        if is_auxiliary:
            numbers.setdefault(quantity._replace(output=output), []).append(number)
    is_plain = tuning_of(problem)._replace(measure=None).is_empty
    for point, at_point in () if is_plain else at_points(problem).items():
        estimands = estimands_of(at_point)
        for name in (*estimands, *contracts_of(at_point)):
            if (quantity := Quantity(name, "", point)) not in pilots:
                continue
            reader = Reader(pilots[quantity].default_rmse, rule=rule_of(at_point, name))
            if expansion := expansion_of(at_point, name):
                own = numbers[quantity]
                reader = replace(
                    reader, estimand=estimands[name], expansion=expansion, auxiliaries=own
                )
            readers[quantity] = reader
    return readers
