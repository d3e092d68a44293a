"""Runs a dataflow graph in double precision on fixed streams, to see its signals' values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbmc.backends.native.lfsr import stream_words
from rbmc.backends.reference import quantiles
from rbmc.backends.tailored.cells import cell_points
from rbmc.backends.tailored.dataflow import Dataflow, Signal, of_kind
from rbmc.backends.tailored.functions import value_of
from rbmc.graph.nodes import Node
from rbmc_model.formats import WORD_BITS, FloatArray
from rbmc_model.lfsr import stream_for

_PATHS = 384  # for each stretch
# The variates are scaled by these. The last sets a lane's ranges, some seven deviations out; a
# problem fits a given lane if its paths do at the one before.
_STRETCHES = (1.0, 1.5, 2.0)
_KEPT_STEPS, _WATCHED_STEPS = 8, 128


class Range(NamedTuple):
    """A range holds the least and the greatest of some finite values."""

    low: float
    high: float

    def joined(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))

    @property
    def size(self) -> float:
        return max(-self.low, self.high, 0.0)


class Profile(NamedTuple):
    """A profile holds the ranges and some samples of the values that one signal took."""

    span: Range  # that a lane must hold
    reach: Range  # for which a new one is made
    finite: bool
    samples: FloatArray  # of plain paths on the last level, matched with those of its operands


@dataclass(frozen=True)
class Observation:
    """An observation holds a profile of each signal, from the levels in `rows`."""

    rows: Sequence[int]
    step: dict[Signal, Profile]
    payoff: dict[Signal, Profile]

    def __getitem__(self, signal: Signal) -> Profile:
        return joined([part[signal] for part in (self.step, self.payoff) if signal in part])


def joined(profiles: Sequence[Profile]) -> Profile:
    """Merges several profiles into one."""
    first, *others = profiles
    for other in others:
        ranges = first.span.joined(other.span), first.reach.joined(other.reach)
        samples = np.append(first.samples, other.samples)
        first = Profile(*ranges, first.finite and other.finite, samples)
    return first


def _values(
    signals: Sequence[Signal], row: int, step: int, leaves: dict[Signal, FloatArray]
) -> dict[Signal, FloatArray]:
    values, known = dict(leaves), dict[Signal, dict[Node, FloatArray]]()
    zeros = np.zeros(_PATHS * len(_STRETCHES))
    for signal in signals:
        operands = [values[operand] for operand in signal.operands]
        match signal.kind:
            case "number" | "curve":
                values[signal] = zeros + signal.detail[row, min(step, signal.detail.shape[1] - 1)]
            case "table":
                shared = known.setdefault(signal.operands[0], {})
                value = value_of(signal.detail, row, operands[0], shared)
                values[signal] = np.where(np.isnan(value), 0, value)  # as in its entries
            case "sum":
                values[signal] = sum(map(np.multiply, signal.detail, operands), zeros)
            case "product":
                product = np.multiply(*operands)
                values[signal] = np.where(np.isnan(product), 0, product)
            case "minimum" | "maximum":
                values[signal] = getattr(np, signal.kind)(*operands)
            case "negative":
                values[signal] = (np.less_equal if signal.detail else np.less)(operands[0], 0) * 1.0
            case "select":
                values[signal] = np.where(*operands)
    return values


class _Profiler:
    """This gathers the profiles of the signals of a step, or of the payoff."""

    def __init__(self, signals: Sequence[Signal], fine: set[Signal]) -> None:
        self._signals, self._fine = signals, np.array([signal in fine for signal in signals])
        self._lows = np.full((len(signals), len(_STRETCHES)), np.inf)
        self._highs, self._finite = -self._lows, np.ones(len(signals), bool)
        self._kept: list[FloatArray] = []

    def see(self, values: dict[Signal, FloatArray], fine_only: bool, keep: bool) -> None:
        seen = np.array([values[signal] for signal in self._signals]).reshape(*self._lows.shape, -1)
        if keep:
            self._kept.append(seen[:, 0].copy())
        counts, finite = self._fine | (not fine_only), np.isfinite(seen)
        self._finite &= finite.all(axis=(1, 2)) | ~counts
        seen[~(finite & counts[:, None, None])] = np.nan
        self._lows = np.fmin(self._lows, np.fmin.reduce(seen, axis=2))
        self._highs = np.fmax(self._highs, np.fmax.reduce(seen, axis=2))

    def profiles(self) -> dict[Signal, Profile]:
        def ranges(count: int) -> list[Range]:
            lows, highs = self._lows[:, :count].min(axis=1), self._highs[:, :count].max(axis=1)
            pairs = zip(lows.tolist(), highs.tolist(), strict=True)
            return [Range(low, high) if low <= high else Range(0, 0) for low, high in pairs]

        spans, reaches = ranges(len(_STRETCHES) - 1), ranges(len(_STRETCHES))
        profiles = map(Profile, spans, reaches, self._finite.tolist(), np.hstack(self._kept))
        return dict(zip(self._signals, profiles, strict=True))


@np.errstate(all="ignore")
def observed(
    dataflow: Dataflow, rows: Sequence[int], first_is_fine: bool, bits: int
) -> Observation:
    """Profiles the signals on the levels of `rows`.

    The coarse paths of the first may be left out, as unstable.
    """
    step_profiler = _Profiler(dataflow.step, dataflow.fine)
    payoff_profiler = _Profiler(dataflow.payoff, dataflow.fine)
    variates = of_kind(dataflow.step, "variate", "uniform")
    laws = [dataflow.variates[signal.detail].noise.law for signal in variates]
    stretches = np.repeat(_STRETCHES, _PATHS)
    for row in rows:
        fine_only, steps = first_is_fine and row == rows[0] != rows[-1], dataflow.steps[row]
        states = {m.state: np.full(len(stretches), m.start[row]) for m in dataflow.updates}
        kept = np.linspace(0, steps - 1, _KEPT_STEPS + 1).round()[1:] if row == rows[-1] else ()
        stride = -(-steps // _WATCHED_STEPS)
        curves = [signal.detail[row, :steps] for signal in dataflow.step if signal.kind == "curve"]
        peaks = {steps - 1, *map(np.argmin, curves), *map(np.argmax, curves)}
        for step in range(steps):
            words = stream_words(stream_for("lane", row, step), len(variates) * _PATHS)
            uniforms, drawn = (words.reshape(-1, _PATHS) + 0.5) * 0.5**WORD_BITS, {}
            for variate, law, uniform in zip(variates, laws, uniforms, strict=True):
                drawn[variate] = np.tile(quantiles(law, uniform), len(_STRETCHES))
                if variate.kind == "variate":
                    most = cell_points(law, bits)[-1].mean()
                    drawn[variate] = (drawn[variate] * stretches).clip(-most, most)
            values = _values(dataflow.step, row, step, states | drawn)
            if step % stride == 0 or step in kept or step in peaks:
                step_profiler.see(values, fine_only, step in kept)
            states = {update.state: values[update.moved] for update in dataflow.updates}
        payoff_profiler.see(_values(dataflow.payoff, row, 0, states), fine_only, row == rows[-1])
    return Observation(rows, step_profiler.profiles(), payoff_profiler.profiles())
