"""The levels of SDEs with events."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value
from rbmc.graph.step_graph import StepGraph
from rbmc.problem.breakpoints import compound_parts, jumps
from rbmc.problem.callback import Callback
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.functions import TIME, Where
from rbmc.problem.expressions.parameter import split_constant
from rbmc.problem.functional import threshold_of
from rbmc.problem.gaussian.eigensystem import Grid
from rbmc.problem.timeline import Timeline
from rbmc.schemes.events.crossings import Factors, boundary_at, comparisons_in, holds, is_bridged
from rbmc.schemes.events.step import WEIGHT, EventStep, Rate
from rbmc.schemes.events.variates import EventNoises
from rbmc.schemes.scheme import Outcome
from rbmc.schemes.structured.accumulators import opening_steps
from rbmc.schemes.structured.grids import matched
from rbmc.schemes.structured.scheme import StructuredScheme
from rbmc.schemes.structured.step import SystemStep
from rbmc_model.formats import FloatArray

_LEAST_ORDER = 0.1
_MOST_DIVERGENCE = 0.5  # the logarithm of the weights' mean square
_STEPS_WITHOUT_NOISE = 256  # as all levels of an ODE may step over the same short excursion


class Fit(NamedTuple):
    """What a trial finds out about the events, besides their grid."""

    on_trial: bool = False  # whether the graphs also say what a trial asks
    first_resolved: int = 0  # the level whose steps are shorter than the shortest usual wait
    least_rates: Mapping[str, float] = {}  # of the rare events, by their keys
    counts: Mapping[str, float] = {}  # the mean number of each event at a rate
    centres: Mapping[Hashable, float] = {}  # of the payoffs, about which they are weighted


def _is_close(rate: sympy.Expr, sampled: sympy.Expr, count: float) -> bool:
    """Returns whether paths with so many events at the `sampled` rate need only mild weights."""
    (factor, rest), (other, its_rest) = (split_constant(r, sympy.Mul) for r in (rate, sampled))
    if rest != its_rest or not (usual := constant(other)):
        return False
    return bool(count * (constant(factor) / usual - 1) ** 2 <= _MOST_DIVERGENCE)


class EventScheme(StructuredScheme):
    """The structured scheme with events. A trial fits its grid to them, and finds the rare ones."""

    name, reason = "structured, with events", "it has events"
    fit = Fit()
    # Whether a scheme that is like this one may have other numbers by more than a difference's.
    is_far_model = False

    def _grid(self, timeline: Timeline, like: StructuredScheme | None) -> tuple[FloatArray, bool]:
        own = {event: event.rate for event in self.dynamics.events if event.rate is not None}
        # A shifted problem takes the same jumps, so that its payoff is smooth in their rates.
        shared = like._sampled_rates if isinstance(like, EventScheme) else {}
        if isinstance(like, EventScheme) and like.is_far_model:
            close = (e.key for e in own if _is_close(own[e], shared[e.key], like.fit.counts[e.key]))
            shared = {key: shared[key] for key in close}
        self._sampled_rates: dict[str, sympy.Expr] = {e.key: own[e] for e in own} | shared
        frozen = self._averages.frozen
        self._rates = {e: (frozen(own[e]), frozen(self._sampled_rates[e.key])) for e in own}
        nodes, exact = super()._grid(timeline, None)
        if isinstance(like, EventScheme):
            self.fit = like.fit
            if (dates := matched(self.dates, like.dates)).size:
                self.dates, moved = dates, np.interp(like.nodes, like.dates, dates)
                if not exact or np.isin(nodes, moved).all():
                    nodes = moved
        return (np.append(0.0, nodes) if self._acts_at_once and nodes[1] else nodes), exact

    @property
    def _acts_at_once(self) -> bool:
        """Whether an event comes at time 0, which then gets a cell of no length."""
        origin = {s: np.positive(x) for s, x in {**self.dynamics.starts, TIME: 0.0}.items()}
        return any(
            holds(event.condition, origin) if event.is_watched else 0 in event.dates
            for event in self.dynamics.events
        )

    def fitted(self, nodes: FloatArray, fit: Fit) -> "EventScheme":
        """Returns a copy with these nodes on level 0."""
        scheme = copy.copy(self)
        scheme.fit = fit
        scheme._lay(nodes)
        if isinstance(self.functional, Callback):
            scheme.payoff_of_trace = partial(scheme._calling, self.functional)
        return scheme

    @property
    def _by_state(self) -> Factors:
        return {factor.state: factor for factor in self._factors}

    @property
    def _conditions(self) -> list[sympy.Expr]:
        return [event.condition for event in self.dynamics.events if event.is_watched]

    @cached_property
    def _comparisons(self) -> list[sympy.Expr]:
        return [part for c in self._conditions for part in comparisons_in(c, self._by_state)]

    @cached_property
    def _bridged(self) -> set[sympy.Expr]:
        return {part for part in self._comparisons if is_bridged(part, self._by_state)}

    @cached_property
    def _noises(self) -> Callable[[int], EventNoises]:
        """Gives the noises for so many fine steps, which a level's two paths share."""
        first_stream = self._root.shape[1] + len(self._readout.drawn)
        return cache(partial(EventNoises, self.dynamics.events, bool(self._bridged), first_stream))

    @property
    def _streams(self) -> int:
        return super()._streams + self._noises(1).streams

    @property
    def _has_lone_bridge(self) -> bool:
        if not self._conditions:
            return super()._has_lone_bridge
        return len(self._bridged) == 1 and not self._readout.extremes

    @property
    def _watched(self) -> list[sympy.Expr]:
        curved = (part for part in self._comparisons if not threshold_of(part))
        return [*super()._watched, *curved, *self._sampled_rates.values()]

    def resolving_level(self, outcome: Outcome) -> int:
        level = max(super().resolving_level(outcome), self.fit.first_resolved)
        if self._comparisons and not self._root.size + self._noises(1).streams:
            return max(level, (_STEPS_WITHOUT_NOISE // self.cells).bit_length() - 1)
        return level

    def _weak_order(self) -> float:
        noisy = [factor.state for factor in self._factors if factor.loadings]
        hidden = {comparison: sympy.Dummy() for comparison in self._comparisons}
        within = compound_parts(comparison.args[0] for comparison in self._comparisons)
        on_nodes = [*(c.xreplace(hidden) for c in self._conditions), *filter(jumps, within)]
        orders = [0.5 if any(part.has(*noisy) for part in on_nodes) else 1.0]
        for comparison in self._comparisons:
            boundary = boundary_at(comparison, self._by_state)
            if boundary and boundary.inflow and boundary.dimension < 2:
                orders.append(max(1 - boundary.dimension / 2, _LEAST_ORDER))
        return min(super()._weak_order(), *orders)

    def _is_continuous_with(self, expressions: Iterable[sympy.Expr]) -> bool:
        events = self.dynamics.events
        parts = compound_parts(value for event in events for value in event.changes.values())
        return (
            all(event.dates and event.condition == 1 for event in events)
            and not any((jumps(p) or p.func is Where) and p.free_symbols - {TIME} for p in parts)
            and super()._is_continuous_with(expressions)
        )

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        graphs = super().graphs(level, coupled, arithmetic)
        if self.payoff_of_trace:
            return graphs
        return [graph.with_outputs(self._weighted(graph.outputs)) for graph in graphs]

    def outcomes(self, level: int, coupled: bool, values: Outcome) -> list[Outcome]:
        halves = super().outcomes(level, coupled, values)
        return list(map(self._weighted, halves)) if self.payoff_of_trace else halves

    def _weighted(self, outputs: Mapping[Hashable, Value]) -> Mapping[Hashable, Value]:
        """Weighs each payoff's distance from its centre, so that an offset adds no variance."""
        if WEIGHT not in outputs:
            return outputs
        weighted = {
            name: centre + (outputs[name] - centre) * outputs[WEIGHT]
            for name, centre in self.fit.centres.items()
        }
        return {**outputs, **weighted}

    def _with_events(
        self, step: SystemStep, nodes: FloatArray, parts: int, tilts: Sequence[Value] | None
    ) -> SystemStep:
        rates = {
            event: Rate(*rates, self.fit.least_rates.get(event.key, 0.0))
            for event, rates in self._rates.items()
        }
        events, noises = self.dynamics.events, self._noises((len(nodes) - 1) * parts)
        return EventStep(step, events, rates, nodes, noises, parts, tilts, self.fit.on_trial)

    def paths(self, level: int, rows: FloatArray) -> Grid:
        grid = super().paths(level, rows)
        first = opening_steps(grid.times)
        return Grid(grid.times[first:], grid.weights[first:], grid.values[..., first:, :])
