"""One scheme for several quantities. Each is a weighted sum of some members' payoffs."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from rbmc.errors import InputError
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.coupling import abreast
from rbmc.graph.nodes import Value
from rbmc.graph.sharing import shared
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tracing import Tape
from rbmc.problem.outputs.estimand import AUXILIARY
from rbmc.problem.shifting import number_named
from rbmc.problem.sweeps import Point
from rbmc.schemes.quantities.differences import Shift, is_pathwise, stencil
from rbmc.schemes.quantities.member import Group
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc.schemes.structured.scheme import IN_DISTANCES, StructuredScheme
from rbmc_model.formats import FloatArray

_MOST_HALVINGS = 14  # of a width; beyond, a second difference drowns in rounding
_ORDER_IN_THE_WIDTH = 2  # of all stencils' errors

Half = Mapping[Hashable, Value]  # the fine or the coarse outputs of a member


class Part(NamedTuple):
    """A member on one of its levels."""

    point: Point
    group: Group
    level: int
    coupled: bool


class Bundle(Scheme):
    """A scheme whose payoffs are several outputs, and their finite differences."""

    name, reason = "several quantities", "it has several outputs, or sensitivities"

    def __init__(
        self,
        members: Members,
        quantities: Sequence[Quantity],
        axes: Mapping[str, Shift],
        first_shrunk: int = 0,
    ) -> None:
        """The widths start to shrink after level `first_shrunk`."""
        self.members, self.quantities, self.payoffs = members, quantities, tuple(quantities)
        self._axes = {q: [axes[name] for name in q.names] for q in quantities}
        self.shifts, self._first_shrunk = axes, first_shrunk
        if any(axis.rescaled for axis in axes.values()):
            self.name += " on the payoff's scale"  # released checkpoints have other widths
        self._graphs: dict[tuple[Part, Arithmetic], StepGraph] = {}
        wide = [q for q in quantities if self.shrinks(q)]
        points = {
            point for by in self._axes.values() for point in stencil(by, 1, Arithmetic.DOUBLE)
        }
        schemes = [members(point, group).scheme for point in points for group in members.groups]
        self._main = main = members.main
        self.functional, self.states, self.antithetic = (
            main.functional,
            main.states,
            main.antithetic,
        )
        self.payoff_of_trace = next(
            (scheme.payoff_of_trace for scheme in schemes if scheme.payoff_of_trace), None
        )
        self.dynamics, self.boundaries = main.dynamics, main.boundaries
        self.longest_step = main.longest_step
        if main.measure:
            self.measure, self.reason = main.measure, "it samples under another measure"
        self.name += IN_DISTANCES * members.in_distances
        self.cells, self.breadth = main.cells, main.breadth * len(schemes)
        hardest = max(schemes, key=lambda scheme: (scheme.first_resolved, scheme.unresolved))
        self.first_resolved, self.unresolved = hardest.first_resolved, hardest.unresolved

        stepping = [scheme for scheme in schemes if scheme.finest]
        self._halvings = 0.5 if stepping else 1.0  # of a width, from a level to the next
        self.finest = min(
            (scheme.finest for scheme in stepping), default=_MOST_HALVINGS * bool(wide)
        )
        orders = [scheme.weak_order for scheme in stepping]
        self.weak_order = min([*map(float, orders), _ORDER_IN_THE_WIDTH * self._halvings])
        self.halves_time_steps = not wide and all(scheme.halves_time_steps for scheme in schemes)
        if wide:
            self.growth = 2 ** (self._halvings * max(len(q.names) for q in wide))
        if not stepping and self.first_resolved:
            self.first_resolved = self.finest + 1

    def moved(self, values: Mapping[str, Any], tape: Tape | None = None) -> "Bundle":
        """Returns the bundle with the same grids and widths for other numbers."""
        members = self.members.moved(values, tape)
        shifts = {
            name: shift._replace(value=number_named(members.problem, name))
            for name, shift in self.shifts.items()
        }
        return Bundle(members, self.quantities, shifts, self._first_shrunk)

    @property
    def is_discontinuous(self) -> bool:
        """Plain outputs keep the released lanes. A weight magnifies any error in a far tail."""
        has_auxiliaries = any(AUXILIARY in quantity.output for quantity in self.quantities)
        return bool(self.measure) or (has_auxiliaries and self._main.is_discontinuous)

    def shrinks(self, quantity: Quantity) -> bool:
        return bool(quantity.names) and not is_pathwise(self._axes[quantity])

    def steps(self, level: int, coupled: bool) -> int:
        if self._main.finest:
            return self._main.steps(level, coupled)
        return self._main.steps(0, False) * (1 + coupled)

    def bits(self, level: int, most: int) -> int:
        return self._main.bits(min(level, self._main.finest), most)

    def resolving_level(self, outcome: Outcome) -> int:
        return max(self._main.resolving_level(outcome), self.first_resolved)

    def end_states(self, outcome: Outcome) -> dict[sympy.Symbol, FloatArray]:
        return self._main.end_states(outcome)

    def _part(self, point: Point, group: Group, level: int, coupled: bool) -> Part:
        exact = not self.members(point, group).scheme.finest
        return Part(point, group, 0, False) if exact else Part(point, group, level, coupled)

    def _terms(
        self, quantity: Quantity, level: int, coupled: bool, coarse: int, arithmetic: Arithmetic
    ) -> list[tuple[Part, float]]:
        halvings = min(self._halvings * max(level - coarse - self._first_shrunk, 0), _MOST_HALVINGS)
        group = self.members.group_of(quantity.output)
        try:
            weights = stencil(self._axes[quantity], 0.5**halvings, arithmetic).items()
            return [(self._part(point, group, level, coupled), weight) for point, weight in weights]
        except InputError as error:
            raise InputError(f"sensitivity: {quantity.sensitivity} shifts it so: {error}") from None

    def parts(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[Part]:
        """Lists the members that a level samples. The first is the unshifted problem."""
        parts = [self._part((), self.members.groups[0], level, coupled)]
        for quantity in self.quantities:
            for coarse in range(1 + coupled):
                parts += (
                    part for part, _ in self._terms(quantity, level, coupled, coarse, arithmetic)
                )
        return list(dict.fromkeys(parts))

    def scheme_of(self, part: Part) -> Scheme:
        return self.members(part.point, part.group).scheme

    @np.errstate(all="ignore")
    def combined(
        self,
        level: int,
        coupled: bool,
        arithmetic: Arithmetic,
        halves: Callable[[Part], Sequence[Half]],
    ) -> list[dict[Hashable, Value]]:
        """Works out each quantity's fine value, and if `coupled` its coarse one, from the
        parts'."""

        def value(quantity: Quantity, coarse: int) -> Value:
            terms = self._terms(quantity, level, coupled, coarse, arithmetic)
            first, *others = (
                self.members(part.point, part.group).payoff(
                    part.group.index(quantity.output), halves(part)[coarse * part.coupled]
                )
                for part, _ in terms
            )
            # A derivative's weights add up to zero, so equal payoffs give exactly that.
            shifts = (
                (payoff - first) * weight
                for payoff, (_, weight) in zip(others, terms[1:], strict=True)
            )
            return sum(shifts, next(shifts)) if others else first

        return [{q: value(q, n) for q in self.quantities} for n in range(1 + coupled)]

    def _graph_of(self, part: Part, arithmetic: Arithmetic) -> StepGraph:
        if (part, arithmetic) not in self._graphs:
            self._graphs[part, arithmetic] = self.scheme_of(part).graph(
                part.level, part.coupled, arithmetic
            )
        return self._graphs[part, arithmetic]

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        """Returns the graph of each part, with its fine and its coarse half."""
        return [self._graph_of(part, arithmetic) for part in self.parts(level, coupled, arithmetic)]

    def fuses(self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE) -> bool:
        """Whether one graph can hold all parts."""
        return (
            not self.payoff_of_trace
            and len({g.steps for g in self.graphs(level, coupled, arithmetic)}) == 1
        )

    def graph(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> StepGraph:
        def halves(part: Part) -> list[Half]:
            outputs = self._graph_of(part, arithmetic).outputs.items()
            named = [(name, node) for name, node in outputs if isinstance(name, tuple)]
            return [{name[1]: node for name, node in named if name[0] == n} for n in (0, 1)]

        steps, values = (
            self.graphs(level, coupled, arithmetic)[0].steps,
            self.combined(level, coupled, arithmetic, halves),
        )
        return shared(abreast(*(StepGraph(steps, half) for half in values)))


def is_continuous(members: Members) -> bool:
    """Whether each path's payoffs are continuous in all the problem's numbers."""
    schemes = (members((), group).scheme for group in members.groups)
    return all(
        isinstance(scheme, StructuredScheme)
        and scheme.continuous
        and all(map(scheme.is_differentiable, range(len(scheme.payoffs))))
        for scheme in schemes
    )
