"""Runs a dataflow graph in double precision on fixed streams, to see what values its signals take."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rbmc.backends.native.lfsr import stream_words
from rbmc.backends.tailored.cells import cell_points, variate_at
from rbmc.backends.tailored.dataflow import Dataflow, Signal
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
    """Of the finite values."""

    low: float
    high: float

    def joined(self, other: "Range") -> "Range":
        return Range(min(self.low, other.low), max(self.high, other.high))

    @property
    def size(self) -> float:
        return max(-self.low, self.high, 0.0)


class Sight(NamedTuple):
    """Of one signal."""

    span: Range  # that a lane must hold
    reach: Range  # for which a new one is made
    finite: bool
    samples: FloatArray  # of plain paths on the last level, matched with those of its operands


@dataclass(frozen=True)
class Observation:
    rows: Sequence[int]
    step: dict[Signal, Sight]
    payoff: dict[Signal, Sight]

    def __getitem__(self, signal: Signal) -> Sight:
        first, *others = (part[signal] for part in (self.step, self.payoff) if signal in part)
        return joined([first, *others])


def joined(sights: Sequence[Sight]) -> Sight:
    first, *others = sights
    for other in others:
        ranges = first.span.joined(other.span), first.reach.joined(other.reach)
        samples = np.append(first.samples, other.samples)
        first = Sight(*ranges, first.finite and other.finite, samples)
    return first


def _values(
    signals: Sequence[Signal], row: int, step: int, leaves: dict[Signal, FloatArray]
) -> dict[Signal, FloatArray]:
    values, known = dict(leaves), dict[Signal, dict[Node, FloatArray]]()
    zeros = np.zeros(_PATHS * len(_STRETCHES))
    for own in signals:
        operands = [values[operand] for operand in own.operands]
        match own.kind:
            case "number" | "curve":
                values[own] = zeros + own.detail[row, min(step, own.detail.shape[1] - 1)]
            case "table":
                shared = known.setdefault(own.operands[0], {})
                value = value_of(own.detail, row, operands[0], shared)
                values[own] = np.where(np.isnan(value), 0, value)  # as in its entries
            case "sum":
                values[own] = sum(map(np.multiply, own.detail, operands), zeros)
            case "product":
                values[own] = np.nan_to_num(np.multiply(*operands), posinf=np.inf, neginf=-np.inf)
            case "minimum" | "maximum":
                values[own] = getattr(np, own.kind)(*operands)
            case "negative":
                values[own] = (np.less_equal if own.detail else np.less)(operands[0], 0) * 1.0
            case "select":
                values[own] = np.where(*operands)
    return values


class _Watch:
    """Of the signals of a step, or of the payoff."""

    def __init__(self, signals: Sequence[Signal], fine: set[Signal]) -> None:
        self._signals, self._fine = signals, np.array([own in fine for own in signals])
        self._lows = np.full((len(signals), len(_STRETCHES)), np.inf)
        self._highs, self._finite = -self._lows, np.ones(len(signals), bool)
        self._kept: list[FloatArray] = []

    def see(self, values: dict[Signal, FloatArray], fine_only: bool, keep: bool) -> None:
        seen = np.array([values[own] for own in self._signals]).reshape(*self._lows.shape, -1)
        if keep:
            self._kept.append(seen[:, 0].copy())
        counts, finite = self._fine | (not fine_only), np.isfinite(seen)
        self._finite &= finite.all(axis=(1, 2)) | ~counts
        seen[~(finite & counts[:, None, None])] = np.nan
        self._lows = np.fmin(self._lows, np.fmin.reduce(seen, axis=2))
        self._highs = np.fmax(self._highs, np.fmax.reduce(seen, axis=2))

    def sights(self) -> dict[Signal, Sight]:
        def ranges(count: int) -> list[Range]:
            lows, highs = self._lows[:, :count].min(axis=1), self._highs[:, :count].max(axis=1)
            pairs = zip(lows.tolist(), highs.tolist(), strict=True)
            return [Range(low, high) if low <= high else Range(0, 0) for low, high in pairs]

        spans, reaches = ranges(len(_STRETCHES) - 1), ranges(len(_STRETCHES))
        sights = map(Sight, spans, reaches, self._finite.tolist(), np.hstack(self._kept))
        return dict(zip(self._signals, sights, strict=True))


@np.errstate(all="ignore")
def observed(
    dataflow: Dataflow, rows: Sequence[int], first_is_fine: bool, bits: int
) -> Observation:
    """On the levels of `rows`. The coarse paths of the first may be left out, as unstable."""
    step_watch, payoff_watch = (
        _Watch(dataflow.step, dataflow.fine),
        _Watch(dataflow.payoff, dataflow.fine),
    )
    variates = [own for own in dataflow.step if own.kind == "variate"]
    laws = [dataflow.variates[own.detail].noise.law for own in variates]
    stretches = np.repeat(_STRETCHES, _PATHS)
    for row in rows:
        fine_only, steps = first_is_fine and row == rows[0] != rows[-1], dataflow.steps[row]
        states = {m.state: np.full(len(stretches), m.start[row]) for m in dataflow.movers}
        kept = np.linspace(0, steps - 1, _KEPT_STEPS + 1).round()[1:] if row == rows[-1] else ()
        stride = -(-steps // _WATCHED_STEPS)
        curves = [own.detail[row, :steps] for own in dataflow.step if own.kind == "curve"]
        peaks = {steps - 1, *map(np.argmin, curves), *map(np.argmax, curves)}
        for step in range(steps):
            words = stream_words(stream_for("lane", row, step), len(variates) * _PATHS)
            uniforms, drawn = (words.reshape(-1, _PATHS) + 0.5) * 0.5**WORD_BITS, {}
            for own, law, uniform in zip(variates, laws, uniforms, strict=True):
                most = cell_points(law, bits)[-1].mean()
                stretched = np.tile(variate_at(law, uniform), len(_STRETCHES)) * stretches
                drawn[own] = stretched.clip(-most, most)
            values = _values(dataflow.step, row, step, states | drawn)
            if step % stride == 0 or step in kept or step in peaks:
                step_watch.see(values, fine_only, step in kept)
            states = {mover.state: values[mover.moved] for mover in dataflow.movers}
        payoff_watch.see(_values(dataflow.payoff, row, 0, states), fine_only, row == rows[-1])
    return Observation(rows, step_watch.sights(), payoff_watch.sights())
