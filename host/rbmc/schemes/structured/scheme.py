"""The levels of any SDEs: level 0 has a node at each date and jump, and each level halves steps."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.nodes import Value, Variate
from rbmc.graph.noise import Law, Noise, Shape, Stream
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tilting import VOLATILITY
from rbmc.problem.breakpoints import compound_parts, hides_a_jump, jumps
from rbmc.problem.callback import Callback, Paths
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.derivative import derivative
from rbmc.problem.expressions.functions import FUNCTIONS, STEPS, TIME
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Grid
from rbmc.problem.timeline import Timeline
from rbmc.schemes.probing.resolution import resolving_level
from rbmc.schemes.scheme import PATH, PAYOFF, Outcome, Scheme
from rbmc.schemes.structured.averages import Averages
from rbmc.schemes.structured.clocks import with_time_for_clocks
from rbmc.schemes.structured.exactness import is_exact
from rbmc.schemes.structured.factors import Factor, factors_of
from rbmc.schemes.structured.fixings import fixings_on, many_fixings
from rbmc.schemes.structured.grids import balanced, divided, matched, timeline_of, watched
from rbmc.schemes.structured.lipschitz import lipschitz_constant
from rbmc.schemes.structured.mixing import dot, mixed, root_of, with_merged_noises
from rbmc.schemes.structured.readout import Readout
from rbmc.schemes.structured.step import SystemStep, at, or_zero, switches
from rbmc_model.formats import FloatArray

# Of one path. A batch's variates are drawn at once, at 640 bytes for each.
_MOST_VARIATES, _FEWEST_LEVELS = 1 << 17, 3
# A lane serves all levels and nearby parameters. So it must not owe its structure to a step of
# length exactly 1, or to two rates of which one is exactly twice the other.
_DETUNING = 2.0**-24
_MOST_USUAL_STATES = 32
_MANY_DATES = 32  # with fewer the corrector stays, and the drift is not probed
_NEGLIGIBLE_ERROR = 2.0**-9  # of a path, relative to its spread: that of a low-precision normal
LARGE = ", large"  # in the name of a scheme for very many states or fixings
IN_DISTANCES = ", in distances"  # ends the name of a scheme for changed states
_KINKED = (*STEPS, *(FUNCTIONS[name] for name in ("abs", "sign", "max", "min")))


class StructuredScheme(Scheme):
    """The scheme for any SDE or system, whose step follows from the structure of its equations."""

    name, halves_time_steps = "structured", True
    dynamics: Dynamics

    @np.errstate(all="ignore")
    def __init__(
        self,
        dynamics: Dynamics,
        functional: Functional | Callback,
        one_level: bool = True,
        dates: Sequence[float] = (),
        further: Sequence[Functional] = (),
        like: "StructuredScheme | None" = None,
        may_be_large: bool = False,
    ) -> None:
        """Unless `one_level` is allowed, even exact steps have levels. `dates` become nodes, and
        `further` functionals payoffs. It takes as many steps as the scheme that it is `like`.

        If it `may_be_large`, a problem with very many states or fixings gets a quicker start, but
        neither a lane nor the released digits.
        """
        written = [functional, *further] if isinstance(functional, Functional) else []
        parts = {symbol: part for f in written for symbol, part in f.parts.items()}
        dynamics, statistics = with_time_for_clocks(with_merged_noises(dynamics), parts)
        self.dynamics, self.functional, self.states = dynamics, functional, tuple(dynamics.starts)
        self.payoffs = (PAYOFF, *((PAYOFF, n) for n in range(len(further))))
        timeline = timeline_of(dynamics, statistics, dates)
        self._averages, self.dates = Averages(timeline), timeline.dates
        self._factors = factors_of(dynamics, self._averages, divided(timeline.nodes, 8)[1::2])
        has_conditions = any(event.is_watched for event in dynamics.events)
        outers = [f.outer for f in written]
        self._readout = Readout(outers, statistics, self._averages, draws_all=has_conditions)
        drivers = [driver for factor in self._factors for driver in factor.drivers.values()]
        self._root = root_of(
            dynamics.correlation, [n for driver in drivers for n in driver.loadings]
        )

        nodes, self._exact = self._grid(timeline, like)
        self._one_level = one_level and self._exact and not (like and like.finest)
        self._resolved = timeline.integrable if self._exact else timeline.resolved
        self._lay(nodes)
        self.breadth = len(self.states)
        # A way into a rare event might lead through jumps, which no drift serves.
        if not any(event.rate is not None or event.draws for event in dynamics.events):
            self.tiltable_streams = self._root.shape[1]
        self.boundaries = [(f.state, boundary) for f in self._factors for boundary in f.boundaries]
        self._fixings = many_fixings(statistics) if may_be_large else {}
        self.large = may_be_large and self.breadth > _MOST_USUAL_STATES
        self.name += (
            LARGE * (self.large or bool(self._fixings)) + IN_DISTANCES * dynamics.in_distances
        )
        self.weak_order = self._weak_order()
        self.unresolved = "the time scale of the dynamics" if self._resolved else "the changes in t"
        if isinstance(functional, Callback):
            self.payoff_of_trace = partial(self._calling, functional)
        elif self._fixings:
            self.payoff_of_trace = self._fixed
        elif not (self._readout.extremes or dynamics.events) and all(
            driver.boundaries[0].dimension > 1 for driver in drivers
        ):
            # Where a driver often rests on its boundary, that and not the Lévy area parts the
            # paths.
            self.antithetic = not all(factor.commutes for factor in self._factors)

    @property
    def _streams(self) -> int:
        return max(self._root.shape[1] + len(self._readout.drawn), 1)

    @property
    def _has_lone_bridge(self) -> bool:
        """Whether just one quantity is watched between the nodes."""
        return len(self._readout.extremes) == 1

    def _lay(self, nodes: FloatArray) -> None:
        """Makes these the nodes of level 0."""
        self.nodes, self.cells = nodes, len(nodes) - 1
        self.longest_step = float(np.diff(nodes).max())
        affordable = (_MOST_VARIATES // (self.cells * self._streams)).bit_length() - 1
        self.finest = 0 if self._one_level else max(affordable, _FEWEST_LEVELS - 1)
        self.first_resolved = 0 if self._resolved else self.finest + 1

    def _grid(self, timeline: Timeline, like: "StructuredScheme | None") -> tuple[FloatArray, bool]:
        """Returns the nodes of level 0, and whether steps between them are exact."""

        def exact_on(nodes: FloatArray) -> bool:
            statistics, varying = self._readout.statistics.values(), self._averages.varying(nodes)
            correlation, corridor = self.dynamics.correlation, self._readout.is_corridor
            dated = all(event.dates for event in self.dynamics.events)
            known = dated and isinstance(self.functional, Functional)
            return known and is_exact(self._factors, correlation, statistics, varying, corridor)

        exact = next(filter(exact_on, (timeline.dates, timeline.nodes)), None)
        nodes = balanced(timeline.nodes) if exact is None else exact
        if (
            like
            and len(nodes) != len(like.nodes)
            and (dates := matched(self.dates, like.dates)).size
        ):
            moved = np.interp(like.nodes, like.dates, dates)
            if like.finest or exact_on(moved):
                self.dates = dates
                return moved, exact_on(moved)
        return nodes, exact is not None

    @cached_property
    def _detuned_factors(self) -> list[Factor]:
        def detuned(term: sympy.Expr) -> sympy.Expr:
            places = (n for n, state in enumerate(self.states, 1) if term.has(state))
            return term * (1 + _DETUNING * sum(places))

        return [
            replace(factor, drift=sympy.Add(*map(detuned, sympy.Add.make_args(factor.drift))))
            for factor in self._factors
        ]

    @cached_property
    def _corrector_is_negligible(self) -> bool:
        """Whether steps are so short that low precision can do without Heun's corrector."""
        if self.cells < _MANY_DATES or not any(f.needs_corrector for f in self._factors):
            return False
        rate = lipschitz_constant(self._factors, self._averages.on(self.nodes))
        return self.longest_step * rate * (1 + rate * float(self.nodes[-1])) < _NEGLIGIBLE_ERROR

    def _weak_order(self) -> float:
        kinked = any(extreme.of.has(*_KINKED) for extreme in self._readout.extremes.values())
        boundaries = self.boundaries
        on_nodes = (
            kinked or isinstance(self.functional, Callback) or self.dynamics.has_jumping_noise
        )
        orders = [0.5 if on_nodes else 1.0]  # a crossing between the nodes goes unseen
        orders += (max(boundary.dimension, 1) / 2 for _, boundary in boundaries if boundary.pole)
        walls = {(extreme.of, wall) for extreme, wall in self._readout.walls}
        touched = (
            boundary
            for state, boundary in boundaries
            if (state, boundary.place) in walls and boundary.inflow
        )
        orders += (1 - boundary.dimension / 2 for boundary in touched if boundary.dimension < 2)
        return min(orders)

    @property
    def is_discontinuous(self) -> bool:
        return not (self.large or self.continuous)  # which takes a large scheme seconds to tell

    @cached_property
    def continuous(self) -> bool:
        """Whether a small change of any number changes each path's payoffs only a little."""
        milstein = (term for factor in self._factors for term in factor.milstein_terms.values())
        return self._is_continuous_with([*self._readout.expressions(), *milstein])

    def is_differentiable(self, payoff: int) -> bool:
        """Whether a payoff's mean has the mean of its pathwise derivatives as its own.

        A Milstein term may jump, as at a kink of a diffusion. Its mean is zero, so what the paths
        then miss is of the order of the step.
        """
        expressions = list(self._readout.expressions(payoff))
        written = [*expressions, *self.dynamics.coefficients]
        written += (value for event in self.dynamics.events for value in event.changes.values())
        varying = [part for part in compound_parts(written) if part.free_symbols - {TIME}]
        return self._is_continuous_with(expressions) and not hides_a_jump(varying)

    def _is_continuous_with(self, expressions: Iterable[sympy.Expr]) -> bool:
        computed = list(expressions)
        for extreme in self._readout.extremes.values():
            computed += (derivative(extreme.of, state) for state in self.states)
        for factor in self._factors:
            computed += [factor.drift, *factor.loadings.values()]
            computed += [factor.slope] * (factor.tames_drift or factor.singular)
        # Without noise a bridge either crosses or does not.
        quiet = {s for s, values in self._averages.on(self.nodes).items() if not values.all()}
        noisy = {
            factor.state
            for factor in self._factors
            if any(not loading.free_symbols & quiet for loading in factor.loadings.values())
        }
        if any(not extreme.of.free_symbols & noisy for extreme, _ in self._readout.walls):
            return False
        varying = (part for part in compound_parts(computed) if part.free_symbols - {TIME})
        return not (
            self.payoff_of_trace or any(map(jumps, varying)) or any(map(switches, self._factors))
        )

    @property
    def _watched(self) -> list[sympy.Expr]:
        return watched(self._readout.statistics)

    def resolving_level(self, outcome: Outcome) -> int:
        if self._exact or self.first_resolved:
            return self.first_resolved
        ends = self.end_states(outcome)
        return resolving_level(self.dynamics, self._watched, self.nodes, ends)

    def end_states(self, outcome: Outcome) -> dict[sympy.Symbol, FloatArray]:
        return {factor.state: factor.value(outcome[factor.state]) for factor in self._factors}

    def bits(self, level: int, most: int) -> int:
        return most * self._streams * self.steps(level, False)

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        count, normals = self.steps(level, False), self._root.shape[1]
        noises = [Noise(Stream(n, count), count, shape=Shape.INCREMENTS) for n in range(normals)]
        rayleighs = {
            symbol: Noise(Stream(n, count), count, Law.RAYLEIGH)
            for n, symbol in enumerate(self._readout.drawn, normals)
        }
        return [
            self._graph(level - coarse, noises, rayleighs, 1 + coarse, arithmetic)
            for coarse in range(1 + coupled)
        ]

    @np.errstate(all="ignore")
    def _graph(
        self,
        level: int,
        noises: list[Noise],
        rayleighs: Mapping[sympy.Symbol, Noise],
        parts: int,
        arithmetic: Arithmetic,
    ) -> StepGraph:
        """Makes the graph of one path, each step of which spans so many `parts` of the noises."""
        nodes, widths, tilts = divided(self.nodes, 1 << level), np.diff(self.nodes), None
        even = np.ptp(widths) <= 1e-12 * widths.max()
        length = float(widths.mean()) / (1 << level) if even else np.diff(nodes)
        factors = self._factors
        if arithmetic.tabular:
            length, factors = length * (1 + _DETUNING), self._detuned_factors
        if arithmetic.revised and self._corrector_is_negligible:
            factors = [replace(factor, omits_corrector=True) for factor in factors]
        normals: list[Value] = [Variate(noise, 0, parts) for noise in noises]
        if parts > 1:
            halves = [(first, Variate(first.noise, 1, parts)) for first in normals]
            normals = [(first + second) * math.sqrt(1 / 2) for first, second in halves]
            if self._has_lone_bridge:
                tilts = mixed(self._root, [(a - b) * math.sqrt(1 / 8) for a, b in halves])
        averages, shares = self._averages.on(nodes), self.large or arithmetic is Arithmetic.DOUBLE
        step = SystemStep(factors, self._root, averages, length, normals, arithmetic, shares)
        step = self._with_events(step, nodes, parts, tilts)
        outputs, traces = step.outputs, step.traces
        if self.measure and self.measure.numeraire:
            traces[VOLATILITY] = self._volatilities(step, self.measure.numeraire)
        if self.payoff_of_trace:
            traces[PATH] = tuple(step.after_events[state] for state in self.states)
        if isinstance(self.functional, Callback):
            return StepGraph(len(nodes) - 1, outputs, traces)
        drawn = {
            s: [Variate(noise, n, parts) for n in range(parts)] for s, noise in rayleighs.items()
        }
        values, chances = self._readout.read(step, nodes, tilts, drawn, self._exact, self._fixings)
        if self._fixings:
            return StepGraph(len(nodes) - 1, outputs | values | chances, traces)
        outputs.update(zip(self.payoffs, self._readout.payoffs(values | chances), strict=True))
        return StepGraph(len(nodes) - 1, outputs | values, traces)

    @property
    def numeraires(self) -> list[str]:
        """Lists the positive states whose volatility is random."""
        return [
            factor.state.name
            for factor in self._factors
            if factor.logarithmic and any(b.has(*self.states) for b in factor.loadings.values())
        ]

    def _volatilities(self, step: SystemStep, state: str) -> tuple[Value, ...]:
        """Returns the deviation that each independent normal gives the state's logarithm."""
        (factor,) = (factor for factor in self._factors if factor.state.name == state)
        loadings = {n: or_zero(at(b, step.start)) for n, b in factor.loadings.items()}
        scale = step.moves * np.sqrt(step.length)
        return tuple(dot((row[n], b) for n, b in loadings.items()) * scale for row in self._root.T)

    def _with_events(
        self, step: SystemStep, nodes: FloatArray, parts: int, tilts: Sequence[Value] | None
    ) -> SystemStep:
        return step

    @np.errstate(all="ignore")
    def outcomes(self, level: int, coupled: bool, values: Outcome) -> list[Outcome]:
        halves = [dict(half) for half in super().outcomes(level, coupled, values)]
        for half in halves if self._fixings else ():
            half.update(zip(self.payoffs, self._readout.payoffs(half), strict=True))
        return list(halves)

    @np.errstate(all="ignore")
    def _fixed(self, level: int, rows: FloatArray) -> Outcome:
        grid = self.paths(level, rows)
        paths = grid.values.reshape(len(self.states), len(grid.times), -1)
        return fixings_on(self._fixings, grid.times, dict(zip(self.states, paths, strict=True)))

    def paths(self, level: int, rows: FloatArray) -> Grid:
        """Turns the trace for a Python function into paths. A system's are [state, node, path]."""
        times, count = divided(self.nodes, 1 << level), rows.shape[1]
        values = np.empty((len(self.states), len(times), count))
        values[:, 0] = np.array([[factor.start] for factor in self._factors])
        values[:, 1:] = rows.reshape(-1, len(self.states), count).transpose(1, 0, 2)
        weights = np.convolve(np.diff(times), [0.5, 0.5])
        return Grid(times, weights, values if self.dynamics.names else values[0])

    def _calling(self, callback: Callback, level: int, rows: FloatArray) -> Outcome:
        paths = Paths(partial(self.paths, level, rows), names=self.dynamics.names)
        return {PAYOFF: callback(paths, rows.shape[1])}
