"""Why a run did not converge, and what would make it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from rbmc.api.options import Options, Relative
from rbmc.api.readings import Reading, absolute
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.scheduler import BIAS_SHARE, Adaptive, Schedule
from rbmc.schemes.quantities.quantity import Quantity

_MARGIN = 1.5  # as another run's figures will differ
_MOST_NAMED = 3  # quantities in a note
_MOST_ALIKE = 8  # notes of one kind


class Stop(Enum):
    """Why a run ended before its schedule did."""

    INTERRUPTED = auto()
    OUT_OF_TIME = auto()


def _rounded_up(value: float) -> str:
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit) * unit:g}"


class QuantityStatus(NamedTuple):
    """How far one quantity has come on its schedule."""

    assessment: Assessment
    asked: Schedule
    reading: Reading | None = None

    @property
    def schedule(self) -> Schedule:
        """The schedule with an absolute error."""
        if not (self.reading and isinstance(self.asked, Adaptive)):
            return self.asked
        return replace(self.asked, rmse=absolute(self.asked.rmse, self.reading.estimate))

    @property
    def converged(self) -> bool:
        is_read = self.reached <= getattr(self.schedule, "rmse", math.inf) or not self.reading
        return self.schedule.converged(self.assessment) and is_read

    @property
    def reached(self) -> float:
        found = self.reading or self.assessment
        return math.hypot(found.std_error, found.bias)


def _for_time(statuses: Mapping[str, QuantityStatus], options: Options) -> str:
    words = f"stopped after {options.max_time:g} s; give it a longer --max-time"
    behind = {
        name: (2 * _MARGIN * status.reached, status.schedule.rmse)
        for name, status in statuses.items()
        if isinstance(status.schedule, Adaptive) and status.reached > status.schedule.rmse
    }
    if len(behind) > _MOST_NAMED:
        factor, worst = max((error / asked, name) for name, (error, asked) in behind.items())
        return (
            f"{words}, or ask for {_rounded_up(factor)} times the rmse; {len(behind)} quantities "
            f"have not reached theirs, and {worst} is the furthest from it"
        )
    errors = [
        f"--rmse {name}{'=' * bool(name)}{_rounded_up(error)}"
        for name, (error, _) in behind.items()
    ]
    return f"{words}, or ask for {' '.join(errors)}" if errors else words


def _for_bias(name: str, assessment: Assessment) -> str:
    words = (
        f"a bias of about {assessment.bias:.2g} is left on level {assessment.levels[-1]}, the "
        "finest there is"
    )
    if assessment.discrepancy and (check := assessment.check):
        return (
            f"direct samples of level {check.level} give "
            f"{assessment.moments[check].values.mean:.4g}, which the estimate does not explain; "
            "the paths may blow up, or the variance be infinite"
        )
    means = list(assessment.telescoped.means.values())[1:][-3:]
    if len(means) == 3 and means[-1].significant and abs(means[-1].value) > abs(means[0].value):
        return f"{words}, and it still grows; the paths may blow up, or the value be infinite"
    reachable = _rounded_up(_MARGIN * assessment.bias / BIAS_SHARE)
    return f"{words}; ask for --rmse {name}{'=' * bool(name)}{reachable}"


def _for_reading(status: QuantityStatus) -> str:
    if (reading := status.reading) is None:
        return ""
    if reading.bounds or reading.rmse > _MARGIN * math.hypot(
        status.assessment.std_error, status.assessment.bias
    ):
        return reading.doubt
    is_relative = isinstance(getattr(status.asked, "rmse", 0), Relative)
    if is_relative and not reading.is_significant:
        return "the estimate does not differ from 0, and so has no relative error; give a number"
    return ""


def _quantity_notes(name: str, status: QuantityStatus, stopped: bool) -> Iterator[str]:
    assessment, schedule, lead = status.assessment, status.schedule, f"{name}: " * bool(name)
    hierarchy = assessment.hierarchy
    if not isinstance(schedule, Adaptive):
        noise = assessment.std_error
        grave = [f for f in hierarchy.findings if f.unbounded or f.bias(hierarchy.finest) > noise]
        if status.reached == math.inf:
            yield f"{lead}the plan has too few samples to bound the error; give it more, or an rmse"
        elif grave:
            yield lead + grave[0].words
        elif assessment.levels[-1] < hierarchy.first_resolved:
            yield (
                f"levels before {hierarchy.first_resolved} do not resolve the problem's finest "
                "scale, so the bias is unknown"
            )
    elif obstacles := schedule.obstacles(hierarchy):
        yield f"not converged: {lead}{obstacles[0].words}"
    elif not (stopped or status.converged):
        yield f"not converged: {lead}{_for_reading(status) or _for_bias(name, assessment)}"


def _few(notes: Iterable[str]) -> list[str]:
    different = list(dict.fromkeys(notes))
    if (more := len(different) - _MOST_ALIKE) > 1:
        return [*different[:_MOST_ALIKE], f"and {more:,} more such notes, on other quantities"]
    return different


def convergence_notes(
    quantities: Sequence[Quantity],
    statuses: Mapping[Quantity, QuantityStatus],
    stop: Stop | None,
    options: Options,
) -> list[str]:
    """Says which quantities did not converge, and why.

    A quantity without a status is a derivative by a name that does not matter.
    """
    lone = len({(quantity.output, quantity.point) for quantity in quantities}) == 1
    named = {
        quantity.sensitivity if lone else str(quantity): each for quantity, each in statuses.items()
    }
    notes = _few(
        f"sensitivity {quantity.sensitivity}: is exactly 0, as {quantity.output} does not depend "
        + "on "
        + " and ".join(dict.fromkeys(quantity.names))
        + " together" * (len(set(quantity.names)) > 1)
        for quantity in quantities
        if quantity.sensitivity and quantity not in statuses
    )
    if stop:
        timed = stop is Stop.OUT_OF_TIME
        notes.append("not converged: " + (_for_time(named, options) if timed else "interrupted"))
        notes += ["the same command continues from the checkpoint"] * bool(options.checkpoint)
    notes += _few(
        note for name, status in named.items() for note in _quantity_notes(name, status, bool(stop))
    )
    return list(dict.fromkeys(notes))
