"""From a step to the statistics and the payoffs of some functionals."""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

import sympy

from rbmc.graph.nodes import Value
from rbmc.problem.expressions.functions import TIME
from rbmc.problem.statistics import Extreme, Final, Integral, OnDates, Statistic
from rbmc.schemes.scheme import Outputs
from rbmc.schemes.structured import accumulators
from rbmc.schemes.structured.averages import Averages
from rbmc.schemes.structured.extremes import Bridges, barriers_of, weighed
from rbmc.schemes.structured.step import SystemStep
from rbmc_model.formats import FloatArray


class Readout:
    """Adds to a step the states that accumulate the statistics, and the payoffs of those."""

    def __init__(
        self,
        outers: Sequence[sympy.Expr],
        statistics: Mapping[sympy.Symbol, Statistic],
        averages: Averages,
        draws_all: bool = False,
    ) -> None:
        """If it `draws_all` extremes, no barrier becomes a chance to hold."""
        self._outers, self.statistics = outers, statistics
        self._integrands = {
            symbol: averages.frozen(part.of)
            for symbol, part in statistics.items()
            if isinstance(part, Integral)
        }
        self.extremes = {s: part for s, part in statistics.items() if isinstance(part, Extreme)}
        self._barriers = [
            {} if draws_all else barriers_of(outer, self.extremes) for outer in outers
        ]
        pairs = list(zip(outers, self._barriers, strict=True))
        self.drawn = [
            symbol
            for symbol in self.extremes
            if any(outer.has(symbol) and symbol not in barriers for outer, barriers in pairs)
        ]

    @property
    def is_corridor(self) -> bool:
        """Whether the extremes are two walls around one quantity, and a payoff that has crossed
        either does not ask for the other."""
        watched = {extreme.of for extreme in self.extremes.values()}
        pairs = zip(self._outers, self._barriers, strict=True)
        return (len(self.extremes), len(watched), self.drawn) == (2, 1, []) and not any(
            outer.xreplace(barrier.crossed).has(*barriers)
            for outer, barriers in pairs
            for barrier in barriers.values()
        )

    @property
    def walls(self) -> Iterator[tuple[Extreme, float]]:
        for barriers in self._barriers:
            yield from (
                (self.extremes[symbol], barrier.wall) for symbol, barrier in barriers.items()
            )

    def expressions(self, payoff: int | None = None) -> Iterator[sympy.Expr]:
        """Yields all that one payoff computes, or any, but for the comparisons that become
        barriers' chances."""
        pairs = list(zip(self._outers, self._barriers, strict=True))
        pairs = pairs if payoff is None else pairs[payoff : payoff + 1]
        for outer, barriers in pairs:
            steps = (step for barrier in barriers.values() for step in barrier.held)
            yield outer.xreplace({step: sympy.Dummy() for step in steps})
        read = set().union(*(outer.free_symbols for outer, _ in pairs))
        for statistic in (part for symbol, part in self.statistics.items() if symbol in read):
            yield statistic.of
            yield from statistic.previous.values() if isinstance(statistic, OnDates) else ()

    def read(
        self,
        step: SystemStep,
        nodes: FloatArray,
        tilts: Sequence[Value] | None,
        rayleighs: Mapping[sympy.Symbol, Sequence[Value]],
        jointly: bool,
        left_out: Collection[sympy.Symbol],
    ) -> tuple[Outputs, Outputs]:
        """Returns the statistics that have a value, and each payoff's barriers' chances to hold.

        A corridor's two walls may be taken `jointly`, which is exact but slow.
        """
        bridges = {s: Bridges(extreme, step, nodes, tilts) for s, extreme in self.extremes.items()}
        values: Outputs = {
            symbol: bridges[symbol].drawn(step.rayleighs or rayleighs[symbol])
            for symbol in self.drawn
        }
        for symbol, statistic in self.statistics.items():
            if isinstance(statistic, Final):
                values[symbol] = step.clock if statistic.of == TIME else step.start[statistic.of]
            elif isinstance(statistic, Integral):
                values[symbol] = accumulators.integral(self._integrands[symbol], step, nodes)
            elif isinstance(statistic, OnDates) and symbol not in left_out:
                values[symbol] = accumulators.on_dates(statistic, step, nodes)
        chances: dict[tuple[sympy.Symbol, float], Value] = {}
        weights: Outputs = {}
        for n, barriers in enumerate(self._barriers):
            for symbol, barrier in barriers.items():
                if (symbol, barrier.wall) not in chances:
                    chances[symbol, barrier.wall] = bridges[symbol].chance_to_hold(barrier.wall)
                weights[n, symbol] = chances[symbol, barrier.wall]
            if jointly and len(barriers) == 2:
                (symbol, first), (other, second) = barriers.items()
                weights[n, symbol] = bridges[symbol].chance_between(first.wall, second.wall)
                weights[n, other] = 1.0
        return values, weights

    def payoffs(self, read: dict[Hashable, Value]) -> list[Value]:
        """Works out the payoffs from all that was `read`, and takes the chances out of that."""
        return [
            weighed(outer, [(barrier, read.pop((n, s))) for s, barrier in barriers.items()], read)
            for n, (outer, barriers) in enumerate(zip(self._outers, self._barriers, strict=True))
        ]
