"""One step with its events.

The equations move the path first. Then come the conditions that it has crossed, the events at a
rate, and the events at the step's end. Every path does the same work, and keeps the result or not.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.flags import all_of, any_of, not_
from rbmc.graph.nodes import State, Value, apply, choose, running, where
from rbmc.graph.tracing import traced_call
from rbmc.problem.event import Event
from rbmc.problem.expressions.functions import TIME
from rbmc.schemes.events.crossings import Crossing, Segment, holds
from rbmc.schemes.events.variates import Draws, EventNoises, drawn
from rbmc.schemes.structured.accumulators import nearest_nodes, opening_steps
from rbmc.schemes.structured.extremes import JUST_WITHIN
from rbmc.schemes.structured.factors import Factor
from rbmc.schemes.structured.mixing import dot
from rbmc.schemes.structured.powers import as_exponential
from rbmc.schemes.structured.step import Point, SystemStep, all_at, at, clipped
from rbmc_model.formats import FloatArray

WEIGHT = "weight"  # of a path whose events were drawn at other rates than their own
# What a trial reads: for each step whether the path moves and how many events it may expect, and
# in all the highest mean number in a step, and whether each fault has occurred. For each event at a
# rate, it reads the mean number and the time for which the rate is not zero.
MOVES, ACTIVITY, HIGHEST_COUNT, FAULT = "moves", "activity", "highest count", "fault"
COUNT, EXPOSURE = "count", "exposure"
_MOST_ADDED = 1.0  # events that raised rates add to a path's mean, which bounds its weight
_ROUNDING = 1e-9


class Rate(NamedTuple):
    """The rate of an event, with the step's averages in place of t.

    Events are drawn at the rate `sampled`, and at least at the `least`. Where that is not their
    own rate, a path's weight makes up for it.
    """

    own: sympy.Expr
    sampled: sympy.Expr
    least: float


def _new_variable(factor: Factor, value: sympy.Expr, variables: Point, point: Point) -> Value:
    if not (factor.logarithmic and (form := as_exponential(value, factor.state))):
        return at(value, point)
    power, exponent = form
    offset = (power - 1) * traced_call(math.log, factor.start) if power != 1 else 0.0
    return dot([(power, variables[factor.state]), (1.0, offset)], at(exponent, point))


class EventStep(SystemStep):
    """Adds events to a step. `end` is then where the path first meets an event that steers it."""

    has_events = True

    def __init__(
        self,
        step: SystemStep,
        events: Sequence[Event],
        rates: Mapping[Event, Rate],
        nodes: FloatArray,
        noises: EventNoises,
        parts: int,
        tilts: Sequence[Value] | None,
        on_trial: bool,
    ) -> None:
        vars(self).update(vars(step))
        self._nodes, self._noises, self._parts = nodes, noises, parts
        self._watched = [event for event in events if event.is_watched]
        stops, lengths = any(event.stops for event in events), np.diff(nodes)
        was_alive: Value = State(1) if stops else 1.0
        self._alive = was_alive
        self.moves = all_of(was_alive, 1.0 if lengths.all() else np.sign(lengths))
        had_held = {event: State(0) for event in self._watched}
        self._held: dict[Event, Value] = dict(had_held.items())
        self._unchecked = set(self._watched)  # whose conditions may have changed
        self._activity: list[Value] = []
        self._highest_count: Value = 0.0
        self._faults: dict[str, Value] = {}
        self._now = {
            state: x if self.factors[state].rests else choose(self.moves, self.moved[state], x)
            for state, x in self.variables.items()
        }
        self.rayleighs = noises.rayleighs(parts)
        self._segment = Segment(step, dict(self._now), nodes, self.rayleighs, tilts)

        self._cross()
        if rates:
            self._jump(rates, on_trial)
            self._settle()
        self.reaches_end = self._alive
        for event in events:
            if event.dates:
                self._on_dates(event)
            elif event in self._unchecked:
                self._watch(event)
        self._settle()

        for state, variable in self.variables.items():
            variable.becomes(self._now[state])
        for event, held in had_held.items():
            held.becomes(self._held[event])
        if stops:
            was_alive.becomes(self._alive)
            time = choose(apply("less", self.share, 1.0), self._segment.time(self.share), nodes[1:])
            self.clock = State(0)
            self.clock.becomes(where(was_alive, time, self.clock))
        if on_trial:
            self.traces |= {MOVES: (self.moves,), ACTIVITY: (sum(self._activity, 0.0),)}
            self.outputs[HIGHEST_COUNT] = running(np.maximum, 0, self._highest_count)
            for words, fault in self._faults.items():
                self.outputs[FAULT, words] = running(np.maximum, 0, fault)

    @property
    def after_events(self) -> Point:
        return self.point(self._now)

    def _fault(self, words: str, occurs: Value) -> None:
        self._faults[words] = np.maximum(self._faults.get(words, 0.0), occurs)

    def _act(
        self, event: Event, comes: Value, variables: Point, share: Value, normals: Draws
    ) -> None:
        """Carries out an event on the paths to which it `comes`, if its guard lets it."""
        time = self._segment.time(share)
        point = {**self.point(variables), TIME: time, **drawn(event, normals)}
        happens = comes if event.is_watched else all_of(comes, holds(event.condition, point))
        new = {
            state: _new_variable(self.factors[state], value, variables, point)
            for state, value in event.changes.items()
        }
        for state, variable in new.items():
            factor = self.factors[state]
            self._check_domain(event, factor, variable, happens)
            self._now[state] = choose(happens, clipped(factor, variable), self._now[state])
        self._unchecked |= {other for other in self._watched if other.condition.has(*new)}
        if event.stops:
            self._alive = all_of(self._alive, not_(happens))
            self.share = choose(happens, share, self.share)
        if not event.is_watched:
            return
        self._activity.append(happens * (1 + event.stops))
        still_holds: Value = 1.0
        if event.condition.has(*new) and not event.stops:
            still_holds = holds(event.condition, {**self.point({**variables, **new}), TIME: time})
            words = "leaves its own condition true; set the state to where `when` is false, or stop"
            self._fault(f"{event.key}: {words}", all_of(happens, still_holds))
        self._held[event] = any_of(
            all_of(happens, still_holds), all_of(not_(happens), self._held[event])
        )

    def _check_domain(self, event: Event, factor: Factor, variable: Value, happens: Value) -> None:
        name = factor.state.name.removeprefix("state ")
        for place, side, *_ in factor.boundaries:
            slack = _ROUNDING * (abs(place) + abs(factor.start))
            self._fault(
                f"{event.key}.set.{name}: takes {name} beyond {place:.6g}, where its equation "
                f"ends; keep it within, as {'max' if side > 0 else 'min'}(..., {place:.6g}) does",
                all_of(happens, apply("less", (variable - place) * side, -slack)),
            )

    def _steers(self, event: Event) -> bool:
        """Whether the rest of a step may go otherwise after the event."""
        read = [other.condition for other in self._watched]
        read += (part for f in self.factors.values() for part in (f.drift, *f.loadings.values()))
        return event.stops or any(
            not self.factors[state].rests or any(part.has(state) for part in read)
            for state in event.changes
        )

    def _cross(self) -> None:
        """Carries out the events whose conditions become true on the way, up to the first that
        steers the path."""
        crossings = {}
        for event in self._watched:
            is_armed = all_of(self.moves, not_(self._held[event]))
            crossings[event] = self._segment.first_crossing(event.condition, is_armed)
        ends, steering = dict(self._now), list(filter(self._steers, self._watched))
        cut = Crossing(1.0, ends, self.normals)
        cut = reduce(Crossing.or_earlier, (crossings[event] for event in steering), cut)
        self.moved, self._now = cut.variables, dict(cut.variables)
        self.is_cut = apply("less", cut.share, 1.0)
        for event, (share, variables, _, in_first_half) in crossings.items():
            comes = all_of(apply("less_equal", share, cut.share), self._alive)
            place = dict(self._now)
            if event not in steering:
                comes = any_of(comes, apply("less", share, cut.share))
                place |= {s: variables[s] for s, factor in self.factors.items() if not factor.rests}
            normals = self._noises.on_the_way(event, self._parts, in_first_half)
            self._act(event, comes, place, share, normals)
        if not all(event.stops for event in steering):
            self._go_on(cut, ends)

    def _go_on(self, cut: Crossing, ends: Point) -> None:
        """Takes the rest of the step after a crossing. A state keeps the rest of its move, with the
        change of its drift. If an event changes its noise, or it has none, it takes Euler's step
        instead, and so can come to rest.
        """
        changed = {state for event in self._watched for state in event.changes}
        point, goes_on = self.point(self._now), all_of(self.is_cut, self._alive)
        time_left = (1 - cut.share) * self.length
        noises = [
            (z - past) * np.sqrt(self.length)
            for z, past in zip(self.normals, cut.normals, strict=True)
        ]
        for state, factor in self.factors.items():
            rest, drift = ends[state] - cut.variables[state], at(factor.drift, point)
            if any(part.has(*changed) for part in factor.loadings.values() or [factor.drift]):
                terms = ((at(loading, point), noises[n]) for n, loading in factor.loadings.items())
                rest = dot(terms, drift * time_left)
            elif factor.drift.has(*changed):
                rest = rest + (drift - at(factor.drift, self.point(cut.variables))) * time_left
            if not factor.rests:
                moved = clipped(factor, self._now[state] + rest)
                self._now[state] = where(goes_on, moved, self._now[state])

    def _jump(self, rates: Mapping[Event, Rate], on_trial: bool) -> None:
        """Carries out the events at a rate. Each arrival has the rate that the one before left."""
        all_added, ratios = State(0), []
        added: Value = all_added
        for event, (own, sampled, least) in rates.items():
            waiting, share, reached = all_of(self._alive, self.moves), 0.0, 1.0
            changes_rate = least or own.has(*event.changes) or sampled.has(*event.changes)
            for number, arrival in enumerate(self._noises.arrivals(event, self._parts)):
                given, other = all_at([own, sampled], self.point(self._now))
                used = rate = np.maximum(given, 0)
                if on_trial:
                    self._survey(event, given, waiting, is_first=not number)
                if sampled != own:
                    used = where(apply("less", 0.0, np.minimum(rate, other)), other, rate)
                if least:
                    floor = np.minimum(least, (_MOST_ADDED - added) / self.length)
                    used = where(apply("less", 0.0, rate), np.maximum(used, floor), 0.0)
                count = used * self.length
                if changes_rate or not number:
                    at_end = dot([(reached, np.exp(-count * (1 - share)))])
                comes = all_of(waiting, apply("less", at_end, arrival.survival))
                wait = (np.log(reached) - np.log(arrival.survival)) / count
                later = np.minimum(share + wait, 1 - JUST_WITHIN)
                if used is not rate:
                    waited = (where(comes, later, 1.0) - share) * self.length
                    added = added + choose(waiting, (used - rate) * waited, 0.0)
                    ratios.append(where(comes, rate / used, 1.0))
                self._act(event, comes, dict(self._now), later, arrival.normals)
                waiting, share, reached = all_of(comes, self._alive), later, arrival.survival
        if ratios:
            ratio = running(operator.mul, 1, reduce(operator.mul, ratios))
            self.outputs[WEIGHT] = np.exp(all_added.becomes(added)) * ratio

    def _survey(self, event: Event, rate: Value, waiting: Value, is_first: bool) -> None:
        is_sound = apply("less", -_ROUNDING / self._nodes[-1], rate)
        words = "is negative or undefined on some paths; write max(..., 0) if it is to be 0 there"
        self._fault(f"{event.key}.rate: {words}", all_of(waiting, not_(is_sound)))
        count = choose(waiting, np.maximum(rate, 0) * self.length, 0.0)
        self._highest_count = np.maximum(self._highest_count, count)
        if is_first:
            self._activity.append(count * (1 + event.stops))
            exposure = apply("less", 0.0, count) * self.length
            self.outputs[COUNT, event.key] = running(operator.add, 0, count)
            self.outputs[EXPOSURE, event.key] = running(operator.add, 0, exposure)

    def _on_dates(self, event: Event) -> None:
        due = np.zeros(len(self._nodes))
        due[np.maximum(nearest_nodes(event.dates, self._nodes), opening_steps(self._nodes))] = 1
        normals = self._noises.at_end(event, self._parts)
        self._act(event, all_of(self._alive, due[1:]), dict(self._now), 1.0, normals)

    def _watch(self, event: Event) -> None:
        """Carries out an event whose condition has become true by the step's end."""
        point = {**self.after_events, TIME: self._nodes[1:]}
        is_defined = apply("less_equal", at(event.condition, point), np.inf)
        self._fault(
            f"{event.key}.when: is undefined on some paths", all_of(self._alive, not_(is_defined))
        )
        is_true = holds(event.condition, point)
        if opening := opening_steps(self._nodes):  # so that events at time 0 keep the file's order
            is_true = all_of(is_true, np.sign(np.arange(len(self._nodes)) // opening)[1:])
        comes, self._held[event] = all_of(self._alive, is_true, not_(self._held[event])), is_true
        self._act(event, comes, dict(self._now), 1.0, self._noises.at_end(event, self._parts))
        self._unchecked.remove(event)

    def _settle(self) -> None:
        """Checks conditions until no event has changed one. A circle of them goes on in the next
        step."""
        for _ in self._watched:
            for event in self._watched:
                if event in self._unchecked:
                    self._watch(event)
