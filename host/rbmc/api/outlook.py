"""Keeps what pilots have found out about a prepared problem, wherever its numbers have been."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rbmc.api.placement import Placement
from rbmc.api.preparation import hierarchy_of, workload_of
from rbmc.backends.piloting import pilots_of
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.terms import Term, TermMoments
from rbmc.problem.definition import Problem, scope_of
from rbmc.problem.shifting import HORIZON, numbers_of, shifted
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.probes import findings_of
from rbmc.schemes.quantities.quantity import Quantity
from rbmc_model.formats import FloatArray

# A pilot speaks for numbers and standard deviations within this factor of its own. Beyond, a time
# scale may have outrun the steps, or a payoff have become too rare for the samples to meet.
_FACTOR = 4
_BESIDE_ZERO = 0.25  # the most by which a number may leave zero
_MOST_KEPT = 32


def _is_near(old: Any, new: Any, beside_zero: float = 0) -> bool:
    with np.errstate(all="ignore"):
        ratio = new / old
    # A number that may be zero, or change its sign, is no divisor.
    shrinks = (ratio * _FACTOR < 1) & ((ratio > 0) | (not beside_zero))
    return bool(
        np.where(old == 0, abs(new) <= beside_zero, (abs(ratio) <= _FACTOR) & ~shrinks).all()
    )


def _setting_scales(problem: Problem) -> dict[str, Any]:
    """Returns the numbers on which the time scales of the paths may depend."""
    scope = scope_of(problem)
    keys = (key for key in scope.keys_read(("process.", "events.")) if ".correlation." not in key)
    others = {*scope.parameters} - scope.used_parameters(*keys) - {HORIZON}
    return {
        n: value for n, value in numbers_of(problem).items() if n not in others and "." not in n
    }


class _Outlook(NamedTuple):
    numbers: FloatArray
    deviations: FloatArray  # of each quantity's samples on the first level
    hierarchies: dict[Quantity, Hierarchy]


class Outlooks:
    """Gives each quantity's hierarchy for some numbers, from a new pilot if they are far from all
    earlier ones."""

    def __init__(self, problem: Problem, request: Request, placement: Placement) -> None:
        self._problem, self._request, self._placement = problem, request, placement
        self._own, self._workload = _setting_scales(problem), workload_of(placement)
        self._first = self._hierarchies(placement.pilots)
        self._known = deque[_Outlook](maxlen=_MOST_KEPT)

    def _hierarchies(self, pilots: Mapping[Quantity, Pilot]) -> dict[Quantity, Hierarchy]:
        planned, options = self._placement.pilots, self._placement.options

        def hierarchy(quantity: Quantity) -> Hierarchy:
            pilot = pilots.get(quantity, planned[quantity])
            # Special numbers may make the steps exact, but the plan has its levels still.
            pilot = (
                pilot
                if pilot.scheme.finest >= planned[quantity].scheme.finest
                else planned[quantity]
            )
            return hierarchy_of(pilot, findings_of(pilot), self._workload, options, 0)

        return {quantity: hierarchy(quantity) for quantity in planned}

    def at(
        self, values: Mapping[str, Any], moments: Mapping[Term, TermMoments]
    ) -> dict[Quantity, Hierarchy]:
        numbers = np.hstack([np.ravel(values.get(name, own)) for name, own in self._own.items()])
        deviations = np.sqrt([each.fine.variance for each in moments[min(moments)].by_quantity])
        for known in list(self._known):
            if _is_near(known.numbers, numbers, _BESIDE_ZERO) and _is_near(
                known.deviations, deviations
            ):
                return known.hierarchies
        hierarchies = self._first
        if values:
            hierarchies = self._hierarchies(
                pilots_of(shifted(self._problem, values), self._request)
            )
        self._known.append(_Outlook(numbers, deviations, hierarchies))
        return hierarchies
