"""Works out how large an error each signal may have, from a budget for the correction's variance.

A state's rounding errors add up over a path, like its noise. From the states and the payoffs the
tolerances go backwards through the dataflow graph, by the sizes that were observed.
"""

import math
from collections.abc import Sequence

import numpy as np

from rbmc.backends.tailored.cells import SEGMENTED_BITS
from rbmc.backends.tailored.dataflow import Dataflow, Signal, StateUpdate, needed_by, of_kind
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation, Profile
from rbmc_model.formats import FloatArray

# Of a level's variance, for each source of error. Some dozens together then match 10-bit normals.
_BUDGET = 5e-4
_COARSEST, _FINEST = 2.0**-6, 2.0**-12  # of the payoff's deviation
_BESIDE_SEGMENTS = 2.0**-4  # all errors must be so much smaller, to match segmented normals
_OF_A_CHANGE = 2.0**-7  # of a state in a usual step: half the error of a 10-bit normal
_GROSS = 30  # times its tolerance: a larger error, as at a jump or a pole, counts only as this
_PASSES = 2  # through the step, as a state is read before it is moved


def size_of(values: FloatArray, otherwise: float = 0.0) -> float:
    """Returns the root mean square of the finite values."""
    finite = values[np.isfinite(values)]
    peak = float(np.abs(finite).max(initial=0))
    return peak * math.sqrt(np.mean(np.square(finite / peak))) if peak else otherwise


def spread_of(profile: Profile) -> float:
    """Returns a signal's usual deviation. It is positive even if no plain path moves the signal."""
    finite = profile.samples[np.isfinite(profile.samples)]
    width = (profile.reach.high - profile.reach.low) / 16 or profile.reach.size or 1.0
    return max(size_of(finite - np.median(finite), width), width / 1e4) if finite.size else width


@np.errstate(all="ignore")
def excess(approximate: FloatArray, true: FloatArray, tolerance: float) -> float:
    """Returns the error in units of the tolerance."""
    errors = (approximate - true)[np.isfinite(true)] / tolerance
    return size_of(np.nan_to_num(errors, nan=_GROSS).clip(-_GROSS, _GROSS))


def _argument_tolerance(table: Signal, row: int, argument: Profile, tolerance: float) -> float:
    samples, error = argument.samples, spread_of(argument) / 16
    true, signs = value_of(table.detail, row, samples), np.resize([1, -1], len(samples))
    for _ in range(4):
        # What rests exactly on a boundary does so in fixed point too.
        shifted = np.where(samples == 0, 0, samples + signs * error)
        if (over := excess(value_of(table.detail, row, shifted), true, tolerance)) <= 1.5:
            break
        error /= over
    return error


def _has_table_feedback(update: StateUpdate) -> bool:
    """Returns whether a state's next value depends on the state through a table."""
    return update.state in needed_by(of_kind(needed_by([update.moved]), "table"))


def _is_arrival(signal: Signal) -> bool:
    """Returns whether a signal stems from a uniform variate, with no choice or table between."""
    operands = (a for a in signal.operands if a.kind in ("uniform", "sum", "product", "maximum"))
    return signal.kind == "uniform" or any(map(_is_arrival, operands))


def comes_to_rest(dataflow: Dataflow, seen: Observation) -> bool:
    """Returns whether a state's paths land on a boundary, from which they part by
    the least error."""
    updates = filter(_has_table_feedback, dataflow.updates)
    return any((seen.step[update.moved].samples == 0).any() for update in updates)


class Tolerances:
    """This holds the error that each signal may have, and each factor of a product."""

    def __init__(self, dataflow: Dataflow, seen: Observation, normal_bits: int) -> None:
        self._scale = _BESIDE_SEGMENTS if normal_bits == SEGMENTED_BITS else 1
        self._half_cell = 0.5 ** (normal_bits + 1)
        self._row, self._of = seen.rows[-1], dict[Signal, float]()
        self._factors: dict[tuple[Signal, int], float] = {}
        shares = []
        for payoff in dataflow.payoffs:
            fine, *coarse = (seen.payoff[half] for half in payoff.halves)
            with np.errstate(invalid="ignore"):
                level = size_of(fine.samples - coarse[0].samples) if coarse else math.inf
            share = math.sqrt(_BUDGET) * level / spread_of(fine)
            shares.append(np.clip(share, _FINEST, _COARSEST * self._scale))
            for half in payoff.halves:
                self._limit(half, shares[-1] * spread_of(fine))
        self._share = float(min(shares))
        self._propagate(dataflow.payoff, seen.payoff)
        steps = dataflow.steps[self._row]
        for update in dataflow.updates:
            self._limit(update.state, self._for_state(update, seen.step, steps))
        for _ in range(_PASSES):
            for update in dataflow.updates:
                self._limit(update.moved, self._of[update.state])
            self._propagate(dataflow.step, seen.step)

    def __getitem__(self, signal: Signal) -> float:
        return self._of[signal]

    def of_factor(self, product: Signal, place: int) -> float:
        return self._factors[product, place]

    def _for_state(self, update: StateUpdate, seen: dict[Signal, Profile], steps: int) -> float:
        state, _, moved = update
        whole = min(self._share * spread_of(seen[moved]), self._of.get(state, math.inf))
        if not _has_table_feedback(update):
            return whole / math.sqrt(steps)
        # Its errors may grow, and if it mostly rests near a boundary its spread says little.
        with np.errstate(invalid="ignore"):
            changes = np.abs(seen[moved].samples - seen[state].samples)
        usual = changes[np.isfinite(changes) & (changes > 0)]
        resting = _OF_A_CHANGE * self._scale * float(np.median(usual)) if usual.size else math.inf
        return max(min(whole / math.sqrt(steps), resting), whole / steps / 8)

    def _limit(self, signal: Signal, tolerance: float) -> None:
        self._of[signal] = min(self._of.get(signal, math.inf), max(tolerance, 1e-200))

    def _propagate(self, signals: Sequence[Signal], seen: dict[Signal, Profile]) -> None:
        """Passes the tolerances back from the signals to their operands."""
        for signal in reversed(signals):
            tolerance, profiles = self._of[signal], [seen[operand] for operand in signal.operands]
            match signal.kind:
                case "sum":
                    limits = [tolerance / abs(weight) for weight in signal.detail]
                case "product":
                    sizes = [size_of(s.samples, s.reach.size or 1.0) for s in reversed(profiles)]
                    limits = [tolerance / size for size in sizes]
                    for place, limit in enumerate(limits):
                        earlier = self._factors.get((signal, place), limit)
                        self._factors[signal, place] = min(earlier, limit)
                case "table" if signal.operands[0].kind != "variate":
                    exact = min(tolerance, self._share) if signal.is_flag else tolerance
                    limits = [_argument_tolerance(signal, self._row, profiles[0], exact)]
                case "negative" if _is_arrival(signal):  # each one that flips is an event
                    limits = [self._half_cell]
                case "negative":
                    limits = [self._share * spread_of(profiles[0])]
                case _:
                    limits = [tolerance] * len(profiles)
            for operand, limit in zip(signal.operands, limits, strict=True):
                self._limit(operand, limit)
