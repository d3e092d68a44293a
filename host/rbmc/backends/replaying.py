"""Gives a scheme's sampler other numbers: from a tape if that holds for them, and else anew."""

import copy
import itertools
import threading
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np

from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.sampler import Sampler
from rbmc.graph.tracing import Replay, Tape
from rbmc.problem.shifting import numbers_of
from rbmc.schemes.quantities.bundle import Bundle
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.quantities.retracing import lost_variables, traceable
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.scheme import StructuredScheme

_MOST_TRACES = 8
_FELLER = 2  # the dimension below which a state reaches its boundary

_Part = Bundle | Gradients


def _smoothness(scheme: Scheme) -> int:
    """Counts the payoffs that have pathwise derivatives."""
    if not isinstance(scheme, StructuredScheme):
        return 0
    return sum(map(scheme.is_differentiable, range(len(scheme.payoffs))))


def _misfit(planned: Sequence[_Part], moved: Sequence[_Part]) -> str:
    """Says why a plan's levels do not suit the schemes for other numbers, if they do not."""
    for old, new in zip(planned, moved, strict=True):
        before, after = old.members.main, new.members.main
        reached = [
            {state for state, boundary in each.boundaries if boundary.dimension < _FELLER}
            for each in (before, after)
        ]
        for state in reached[1] - reached[0]:
            name = state.name.removeprefix("state ")
            return (
                f"Feller's condition now fails for {name}, and the plan is for paths where it holds"
            )
        if after.finest and not before.finest:
            return "the steps are no longer exact, and the plan has no finer ones"
        if after.cells != before.cells or after.weak_order < before.weak_order / 2:
            return "the problem now needs another grid in time than the plan has"
        if any(q.sensitivity for q in old.quantities) and _smoothness(after) < _smoothness(before):
            return "the payoff now jumps, and the plan's derivatives are for one that does not"
    return ""


class _Trace:
    """A trace holds the sampler for some numbers, and the tape that takes it to others."""

    def __init__(self, samplers: "Samplers", values: Mapping[str, Any]) -> None:
        tape = Tape(samplers.names)
        parts = samplers.moved(values, tape)
        self.values, self.misfit = values, _misfit(samplers.parts, parts)
        self._sampler, self.lost = samplers.joined(parts), samplers.names
        pairs = itertools.product(self._sampler.parts, samplers.terms)
        graphs = [(part, term) for part, term in pairs if term[0] <= part.scheme.finest]
        inputs = []
        if all(not isinstance(p.scheme, Bundle) or p.scheme.fuses(*term) for p, term in graphs):
            self.lost = lost_variables(
                tape, parts, lambda moved, other: samplers.moved({**values, **moved}, other)
            )
            inputs = [part.traced_inputs(*term) for part, term in graphs]
        self._replay = Replay(tape, itertools.chain(*inputs))

    def at(self, values: Mapping[str, Any]) -> Sampler | None:
        slots = self._replay(values)
        return None if slots is None else self._sampler.replayed(slots)


class Samplers:
    """Makes the samplers of a planned bundle, or of several schemes that are sampled jointly."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self.planned = scheme, sampler_for(scheme)
        self.parts = cast(Sequence[_Part], scheme.joint or [scheme])
        problem = self.parts[0].members.problem
        self._own, self.names = numbers_of(problem), traceable(problem)
        self.terms: Collection[tuple[int, bool]] = ()
        self._traces, self._lock = deque[_Trace](maxlen=_MOST_TRACES), threading.Lock()
        self._followed: set[str] = set()

    def serve(self, terms: Collection[tuple[int, bool]]) -> None:
        """Traces the graphs of these levels, each coupled or not."""
        if terms == self.terms:
            return
        self.terms = terms
        can_be_traced = all(part.members.can_be_traced for part in self.parts)
        # A special value, such as a slope of zero, may be all that makes the steps exact.
        if can_be_traced and not (trace := _Trace(self, {})).misfit:
            self._traces.append(trace)
            self._followed = self.names - trace.lost

    def moved(self, values: Mapping[str, Any], tape: Tape | None = None) -> list[_Part]:
        return [part.moved(values, tape) for part in self.parts]

    def joined(self, parts: Sequence[_Part]) -> Sampler:
        whole = copy.copy(self._scheme)
        whole.joint = parts
        return sampler_for(whole)

    def at(self, values: Mapping[str, Any]) -> tuple[Sampler, str]:
        """Returns the sampler for these numbers, and why the plan does not suit them, if so."""
        others = values.keys() - self._followed
        if self._traces and all(np.array_equal(values[name], self._own[name]) for name in others):
            followed = {name: values[name] for name in values.keys() - others}
            for trace in list(self._traces):
                if trace.values.keys() == followed.keys() or not trace.values:
                    is_same = all(
                        np.array_equal(followed.get(n, ()), trace.values.get(n, ()))
                        for n in trace.lost
                    )
                    if is_same and (sampler := trace.at(followed)):
                        return sampler, trace.misfit
            with self._lock:
                self._traces.append(trace := _Trace(self, followed))
            return cast(Sampler, trace.at(followed)), trace.misfit
        parts = self.moved(values)
        return self.joined(parts), _misfit(self.parts, parts)
