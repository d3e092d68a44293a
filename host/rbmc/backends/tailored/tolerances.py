"""How large an error each signal may have, from a budget for the correction's variance.

A state's rounding errors add up over a path, like its noise. From the states and the payoffs the
tolerances go backwards through the dataflow graph, by the sizes that were observed.
"""

import math
from collections.abc import Sequence

import numpy as np

from rbmc.backends.tailored.dataflow import Dataflow, Mover, Signal, needed_by
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation, Sight
from rbmc_model.formats import FloatArray

# Of a level's variance, for each source of error. Some dozens together then match 10-bit normals.
_BUDGET = 5e-4
_COARSEST, _FINEST = 2.0**-6, 2.0**-12  # of the payoff's deviation
_OF_A_CHANGE = 2.0**-7  # of a state in a usual step: half the error of a 10-bit normal
_GROSS = 30  # times its tolerance: a larger error, as at a jump or a pole, counts only as this
_PASSES = 2  # through the step, as a state is read before it is moved


def size_of(values: FloatArray, otherwise: float = 0.0) -> float:
    """The root mean square of the finite ones."""
    finite = values[np.isfinite(values)]
    peak = float(np.abs(finite).max(initial=0))
    return peak * math.sqrt(np.mean(np.square(finite / peak))) if peak else otherwise


def spread_of(sight: Sight) -> float:
    """Positive, also for what no plain path moves."""
    finite = sight.samples[np.isfinite(sight.samples)]
    width = (sight.reach.high - sight.reach.low) / 16 or sight.reach.size or 1.0
    return max(size_of(finite - np.median(finite), width), width / 1e4) if finite.size else width


@np.errstate(all="ignore")
def excess(approximate: FloatArray, true: FloatArray, tolerance: float) -> float:
    """The error in units of the tolerance."""
    errors = (approximate - true)[np.isfinite(true)] / tolerance
    return size_of(np.nan_to_num(errors, nan=_GROSS).clip(-_GROSS, _GROSS))


def _argument_tolerance(table: Signal, row: int, argument: Sight, tolerance: float) -> float:
    samples, error = argument.samples, spread_of(argument) / 16
    true, signs = value_of(table.detail, row, samples), np.resize([1, -1], len(samples))
    for _ in range(4):
        # What rests exactly on an edge does so in fixed point too.
        shifted = np.where(samples == 0, 0, samples + signs * error)
        if (over := excess(value_of(table.detail, row, shifted), true, tolerance)) <= 1.5:
            break
        error /= over
    return error


def _steers_itself(mover: Mover) -> bool:
    """Through a table."""
    return mover.state in needed_by(own for own in needed_by([mover.moved]) if own.kind == "table")


def comes_to_rest(dataflow: Dataflow, seen: Observation) -> bool:
    """Whether a state's paths land on an edge, from which they part by the least error."""
    movers = filter(_steers_itself, dataflow.movers)
    return any((seen.step[mover.moved].samples == 0).any() for mover in movers)


class Tolerances:
    def __init__(self, dataflow: Dataflow, seen: Observation) -> None:
        self._row, self._of = seen.rows[-1], dict[Signal, float]()
        self._factors: dict[tuple[Signal, int], float] = {}
        shares = []
        for payoff in dataflow.payoffs:
            fine, *coarse = (seen.payoff[half] for half in payoff.halves)
            with np.errstate(invalid="ignore"):
                level = size_of(fine.samples - coarse[0].samples) if coarse else math.inf
            shares.append(np.clip(math.sqrt(_BUDGET) * level / spread_of(fine), _FINEST, _COARSEST))
            for half in payoff.halves:
                self._limit(half, shares[-1] * spread_of(fine))
        self._share = float(min(shares))
        self._spread(dataflow.payoff, seen.payoff)
        steps = dataflow.steps[self._row]
        for mover in dataflow.movers:
            self._limit(mover.state, self._of_state(mover, seen.step, steps))
        for _ in range(_PASSES):
            for mover in dataflow.movers:
                self._limit(mover.moved, self._of[mover.state])
            self._spread(dataflow.step, seen.step)

    def __getitem__(self, signal: Signal) -> float:
        return self._of[signal]

    def of_factor(self, product: Signal, place: int) -> float:
        return self._factors[product, place]

    def _of_state(self, mover: Mover, seen: dict[Signal, Sight], steps: int) -> float:
        state, _, moved = mover
        whole = min(self._share * spread_of(seen[moved]), self._of.get(state, math.inf))
        if not _steers_itself(mover):
            return whole / math.sqrt(steps)
        # Its errors may grow, and if it mostly rests near an edge its spread says little.
        with np.errstate(invalid="ignore"):
            changes = np.abs(seen[moved].samples - seen[state].samples)
        usual = changes[np.isfinite(changes) & (changes > 0)]
        resting = _OF_A_CHANGE * float(np.median(usual)) if usual.size else math.inf
        return max(min(whole / math.sqrt(steps), resting), whole / steps / 8)

    def _limit(self, signal: Signal, tolerance: float) -> None:
        self._of[signal] = min(self._of.get(signal, math.inf), max(tolerance, 1e-200))

    def _spread(self, signals: Sequence[Signal], seen: dict[Signal, Sight]) -> None:
        for own in reversed(signals):
            tolerance, sights = self._of[own], [seen[operand] for operand in own.operands]
            match own.kind:
                case "sum":
                    limits = [tolerance / abs(weight) for weight in own.detail]
                case "product":
                    sizes = [size_of(s.samples, s.reach.size or 1.0) for s in reversed(sights)]
                    limits = [tolerance / size for size in sizes]
                    for place, limit in enumerate(limits):
                        self._factors[own, place] = min(
                            self._factors.get((own, place), limit), limit
                        )
                case "table" if own.operands[0].kind != "variate":
                    exact = min(tolerance, self._share) if own.is_flag else tolerance
                    limits = [_argument_tolerance(own, self._row, sights[0], exact)]
                case "negative":
                    limits = [self._share * spread_of(sights[0])]
                case _:
                    limits = [tolerance] * len(sights)
            for operand, limit in zip(own.operands, limits, strict=True):
                self._limit(operand, limit)
