"""Moves paths from one exercise date to the next, from any states."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import NDArray
from scipy.special import ndtri

from rbmc.graph.listing import Listing
from rbmc.graph.noise import Law, Noise, Shape
from rbmc.graph.sharing import shared
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.evaluate import Evaluator
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.outputs.exercise import Exercise
from rbmc.schemes.events.scheme import EventScheme
from rbmc.schemes.events.trial import fitted
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.accumulators import nearest_nodes, opening_steps
from rbmc.schemes.structured.grids import divided
from rbmc_model.formats import FloatArray

# Takes a listing, its states, some steps, and the variates of those steps. Returns the new states.
Advance = Callable[[Listing, Sequence[Any], range, Mapping[Noise, FloatArray]], list[Any]]

_SEEN = sympy.Symbol("last date seen")
_FEWEST_STEPS = 64  # of a path whose steps are not exact
_CHUNK_PATHS, _CHUNK_VALUES = 1 << 14, 1 << 24  # of inner paths at a time, and of all their nodes
_PRIMES = [n for n in range(2, 1 << 13) if all(n % k for k in range(2, math.isqrt(n) + 1))]
_TINY = 2.0**-40


class View(NamedTuple):
    """What the holder sees on a date. A path that an event has stopped pays nothing."""

    is_alive: NDArray[np.bool_]
    payoff: FloatArray
    variables: list[FloatArray]


class Transitions:
    """The paths of one level, date by date. Their states are arrays of [state, path]."""

    def __init__(
        self,
        contract: Exercise,
        dynamics: Dynamics,
        sampler: Callable[[Scheme], OutcomeSource],
        advance: Advance,
    ) -> None:
        recorded = contract.recording(dynamics, sympy.S.One, {_SEEN: TIME + 1})
        self._scheme = scheme = fitted(EventScheme(*recorded), sampler, may_weigh=False)
        level = ((_FEWEST_STEPS - 1) // scheme.cells).bit_length()
        if scheme.finest:
            level = max(
                level, Pilot(scheme, sampler(scheme), until_resolved=True).first_resolved + 1
            )
        (graph,) = scheme.graphs(level := min(level, scheme.finest), coupled=False)
        graph = shared(graph.with_outputs({state: graph.outputs[state] for state in scheme.states}))
        self._rows = {name: graph.states.index(state) for name, state in graph.outputs.items()}
        self._listing, self._advance, self.dates = Listing(graph), advance, contract.dates
        nodes = divided(scheme.nodes, 1 << level)
        self._ends = [0, *np.maximum(nearest_nodes(self.dates, nodes), opening_steps(nodes))]
        self._contract, self.random = contract, np.random.default_rng(0)
        self.read(range(len(contract.variables)))

    def read(self, variables: Sequence[int]) -> None:
        """Makes views hold only these of the contract's variables."""
        expressions = [self._contract.payoff, *(self._contract.variables[n] for n in variables)]
        self._evaluate = Evaluator(expressions, TIME, *self._contract.states)

    @property
    def breadth(self) -> int:
        """The numbers that a path carries."""
        return len(self._listing.starts)

    @property
    def work(self) -> int:
        """The operations of a whole path."""
        return len(self._listing.structure.instructions) * int(self._ends[-1])

    def start(self, paths: int) -> FloatArray:
        return np.repeat(self._listing.starts[:, None], paths, axis=1)

    def view(self, date: int, states: FloatArray) -> View:
        values = self._scheme.end_states({name: states[row] for name, row in self._rows.items()})
        is_alive = (
            values[_SEEN] > 1 + (self.dates[date] + (self.dates[date - 1] if date else -1)) / 2
        )
        read = self._evaluate(np.float64(self.dates[date]), *map(values.get, self._contract.states))
        payoff, *variables = (np.broadcast_to(value, is_alive.shape) for value in read)
        return View(is_alive, np.where(is_alive, payoff, 0.0), variables)

    def _steps(self, date: int) -> range:
        return range(self._ends[date], self._ends[date + 1])

    def _moved(
        self, date: int, states: FloatArray, variates: Mapping[Noise, FloatArray]
    ) -> FloatArray:
        moved = self._advance(self._listing, list(states), self._steps(date), variates)
        return np.array([np.broadcast_to(row, states.shape[1]) for row in moved])

    def reach(self, date: int, states: FloatArray, stretch: FloatArray | float = 1) -> FloatArray:
        """Moves independent paths from the date before to this one."""
        shape = len(self._steps(date)), states.shape[1]
        variates = {
            noise: stretch * self.random.standard_normal(shape)
            if noise.law is Law.NORMAL
            else _not_normal(noise.law, self.random.random(shape))
            for noise in self._listing.noises
        }
        return self._moved(date, states, variates)

    def _spread(self, date: int, paths: int, pairs: int) -> dict[Noise, FloatArray]:
        """Draws so many antithetic pairs for each path, from a shifted Kronecker sequence.
        Its first dimensions are the Brownian motions' whole moves."""
        steps, noises = len(self._steps(date)), self._listing.noises
        generators = iter(
            np.resize([1 / pairs, (5**0.5 - 1) / 2, *np.sqrt(_PRIMES)], (steps + 1) * len(noises))
        )

        def uniforms(count: int) -> FloatArray:
            points = np.fromiter(generators, float, count)[:, None, None] * np.arange(pairs) % 1
            points = points + self.random.random((count, paths, 1))
            return np.clip(points - (points >= 1), _TINY, 1 - _TINY)

        brownian = sorted(
            (n for n in noises if n.shape is Shape.INCREMENTS), key=lambda n: n.stream.number
        )
        halves = {noise: ndtri(uniforms(1)) for noise in brownian}
        for noise in brownian if steps > 1 else ():
            rest = self.random.standard_normal((steps, paths, pairs))
            halves[noise] = halves[noise] / math.sqrt(steps) + rest - rest.mean(axis=0)

        def both(noise: Noise) -> FloatArray:
            if noise.law is not Law.NORMAL:
                half = uniforms(steps)
                return _not_normal(noise.law, np.concatenate([half, 1 - half], axis=2))
            half = halves[noise] if noise in halves else ndtri(uniforms(steps))
            return np.concatenate([half, -half], axis=2)

        return {noise: both(noise).reshape(steps, -1) for noise in noises}

    def expected(
        self, date: int, states: FloatArray, value: Callable[[int, View], FloatArray], inner: int
    ) -> FloatArray:
        """Estimates each path's mean value on this date, from its states on the one before."""
        numbers = len(self._listing.structure.instructions) + len(self._steps(date)) * len(
            self._listing.noises
        )
        size = max(min(_CHUNK_PATHS, _CHUNK_VALUES // numbers) // inner, 1)

        def means() -> Iterator[FloatArray]:
            yield np.empty(0)
            for first in range(0, states.shape[1], size):
                some = states[:, first : first + size]
                variates = self._spread(date, some.shape[1], inner // 2)
                moved = self._moved(date, np.repeat(some, inner, axis=1), variates)
                yield value(date, self.view(date, moved)).reshape(-1, inner).mean(axis=1)

        return np.concatenate(list(means()))


def _not_normal(law: Law, uniforms: FloatArray) -> FloatArray:
    return np.sqrt(-2 * np.log1p(-uniforms)) if law is Law.RAYLEIGH else uniforms
