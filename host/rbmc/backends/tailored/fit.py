"""Checks whether a problem's values fit the widths of a lane that has its structure."""

from collections.abc import Iterator

import numpy as np

from rbmc.backends.tailored.dataflow import Dataflow, Signal
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation
from rbmc.backends.tailored.widths import Widths

_PROBES, _ROUNDING = 64, 1e-6
_STORED = ("state", "number", "curve", "table")


def _agree(signal: Signal, first: Signal, seen: Observation) -> bool:
    values = [signal.detail, first.detail]
    if signal.kind == "table":
        points = np.linspace(*seen[signal.operands[0]].span, _PROBES)
        values = [value_of(function, seen.rows[-1], points) for function in values]
    return np.allclose(values[0], values[1], rtol=_ROUNDING, atol=0, equal_nan=True)


def mismatches_of(dataflow: Dataflow, widths: Widths, seen: Observation) -> Iterator[str]:
    """Yields each reason why the observed signals do not fit these widths."""
    signals = zip(dataflow.signals, widths.signals, widths.ties, strict=True)
    for signal, (format, parts, _), tie in signals:
        if (first := dataflow.signals[tie]) is not signal and not _agree(signal, first, seen):
            yield f"two {signal.kind}s that it shares now differ"
        if signal.kind == "product":
            pairs = zip(signal.operands, parts, strict=True)
            if not all(part.holds(seen[factor].span) for factor, part in pairs):
                yield "a factor has a wider range"
        elif signal.kind in _STORED and not format.holds(seen[signal].span):
            yield f"a {signal.kind} has a wider range"
    for payoff, format in zip(dataflow.payoffs, widths.outputs, strict=True):
        if not all(format.holds(seen.payoff[half].span) for half in payoff.halves):
            yield "the payoff has a wider range"
