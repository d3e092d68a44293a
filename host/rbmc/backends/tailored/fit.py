"""Whether a problem's values fit the widths of a lane that has its structure."""

from collections.abc import Iterator

import numpy as np

from rbmc.backends.tailored.dataflow import Dataflow, Signal
from rbmc.backends.tailored.functions import value_of
from rbmc.backends.tailored.observation import Observation
from rbmc.backends.tailored.widths import Widths

_PROBES, _ROUNDING = 64, 1e-6


def _agree(own: Signal, twin: Signal, seen: Observation) -> bool:
    values = [own.detail, twin.detail]
    if own.kind == "table":
        points = np.linspace(*seen[own.operands[0]].span, _PROBES)
        values = [value_of(function, seen.rows[-1], points) for function in values]
    return np.allclose(values[0], values[1], rtol=_ROUNDING, atol=0, equal_nan=True)


def misfits_of(dataflow: Dataflow, widths: Widths, seen: Observation) -> Iterator[str]:
    for own, (format, parts, _), tie in zip(
        dataflow.signals, widths.signals, widths.ties, strict=True
    ):
        if (twin := dataflow.signals[tie]) is not own and not _agree(own, twin, seen):
            yield f"two {own.kind}s that it shares now differ"
        if own.kind == "product":
            pairs = zip(own.operands, parts, strict=True)
            if not all(part.holds(seen[factor].span) for factor, part in pairs):
                yield "a factor has a wider range"
        elif own.kind in ("state", "number", "curve", "table") and not format.holds(seen[own].span):
            yield f"a {own.kind} has a wider range"
    for payoff, format in zip(dataflow.payoffs, widths.outputs, strict=True):
        if not all(format.holds(seen.payoff[half].span) for half in payoff.halves):
            yield "the payoff has a wider range"
