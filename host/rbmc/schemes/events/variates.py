"""The random input of events, as a fine step and a coarse one read it."""

import itertools
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from rbmc.graph.nodes import Value, Variate, apply, where
from rbmc.graph.noise import Law, Noise, Stream
from rbmc.problem.event import Distribution, Event

Draws = Mapping[sympy.Symbol, Value]

# Of one event in a step. At a rate, those that are left out bias a level by the square of its step.
_ARRIVALS = 2


class Arrival(NamedTuple):
    """A point p of a Poisson process of rate 1, with the normals of its draws."""

    survival: Value  # exp(-p), a product of uniform variates that needs no logarithm
    normals: Draws


def _either(first_wins: Value, first: Draws, second: Draws) -> Draws:
    return {symbol: where(first_wins, first[symbol], second[symbol]) for symbol in first}


def _picked(first_wins: Value, first: Arrival, second: Arrival) -> Arrival:
    survival = where(first_wins, first.survival, second.survival)
    return Arrival(survival, _either(first_wins, first.normals, second.normals))


def _merged(a: Sequence[Arrival], b: Sequence[Arrival]) -> list[Arrival]:
    """Returns the first two arrivals of two processes together, scaled back to the rate 1."""
    leads = a[0].survival > b[0].survival
    first, other = _picked(leads, a[0], b[0]), _picked(leads, b[0], a[0])
    next_of_first = _picked(leads, a[1], b[1])
    second = _picked(other.survival > next_of_first.survival, other, next_of_first)
    return [Arrival(survival * survival, normals) for survival, normals in (first, second)]


def drawn(event: Event, normals: Draws) -> Draws:
    """Gives each draw its law. All stem from normals, which a pilot stretches into the tails."""

    def standard(law: Distribution, normal: Value) -> Value:
        if law is Distribution.NORMAL:
            return normal
        uniform = apply("ndtr", normal)
        return uniform if law is Distribution.UNIFORM else -np.log(uniform)

    return {symbol: standard(law, normals[symbol]) for symbol, law in event.draws.items()}


class EventNoises:
    """The noises of all events, for paths of `count` fine steps.

    A step of one part is a fine one. One of two parts has the same law, and as far as it can the
    same events as the two fine steps that it spans.
    """

    def __init__(
        self, events: Iterable[Event], bridged: bool, first_stream: int, count: int
    ) -> None:
        numbers = itertools.count(first_stream)

        def noise(law: Law) -> Noise:
            return Noise(Stream(next(numbers), count), count, law)

        self._waits: dict[Event, list[Noise]] = {}
        self._normals: dict[Event, list[dict[sympy.Symbol, Noise]]] = {}
        for event in events:
            times = 1 if event.dates else _ARRIVALS
            waits = 0 if event.rate is None else times
            self._waits[event] = [noise(Law.UNIFORM) for _ in range(waits)]
            self._normals[event] = [
                {symbol: noise(Law.NORMAL) for symbol in event.draws} for _ in range(times)
            ]
        # One for all bridges, so that no path reaches a level without one that lies just before it.
        self._rayleigh = noise(Law.RAYLEIGH) if bridged else None
        self.streams = next(numbers) - first_stream

    def _on_part(self, event: Event, part: int, parts: int) -> list[Draws]:
        return [
            {symbol: Variate(noise, part, parts) for symbol, noise in noises.items()}
            for noises in self._normals[event]
        ]

    def at_end(self, event: Event, parts: int) -> Draws:
        """Returns the normals of an event at the step's end."""
        return self._on_part(event, parts - 1, parts)[-1]

    def on_the_way(self, event: Event, parts: int, in_first_half: Value) -> Draws:
        """Returns the normals of an event that comes by a crossing."""
        first, last = (self._on_part(event, part, parts)[0] for part in (0, parts - 1))
        return last if in_first_half is None else _either(in_first_half, first, last)

    def arrivals(self, event: Event, parts: int) -> list[Arrival]:
        def on_part(part: int) -> list[Arrival]:
            uniforms: list[Value] = [Variate(noise, part, parts) for noise in self._waits[event]]
            survivals = itertools.accumulate(uniforms, operator.mul)
            return list(map(Arrival, survivals, self._on_part(event, part, parts)))

        return on_part(0) if parts == 1 else _merged(on_part(0), on_part(1))

    def rayleighs(self, parts: int) -> list[Value]:
        """Returns a Rayleigh variate for each fine step, if any condition has a bridge."""
        return [Variate(self._rayleigh, n, parts) for n in range(parts)] if self._rayleigh else []
