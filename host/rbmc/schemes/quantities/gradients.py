"""A scheme for the first derivatives of a few outputs by many numbers, in reverse mode."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, cast

from rbmc.graph.adjoint import Adjoint, backwards
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.sharing import shared
from rbmc.graph.step_graph import StepGraph
from rbmc.graph.tracing import Tape
from rbmc.problem.shifting import direction_of
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import Scheme


class Gradients(Scheme):
    """Its payoffs are outputs and their pathwise derivatives, by numbers that the tape traces."""

    name, reason = "gradients", "it has sensitivities"

    def __init__(self, members: Members, quantities: Sequence[Quantity]) -> None:
        self.members, self.quantities, self.payoffs = members, quantities, tuple(quantities)
        self.tape, main = cast(Tape, members.tape), members.main
        self._outputs = list(dict.fromkeys(quantity.output for quantity in quantities))
        by = ["", *dict.fromkeys(q.sensitivity for q in quantities if q.sensitivity)]
        self.directions = [direction_of(members.problem, name.strip()) for name in by[1:]]
        # Of each quantity, in a list of each output's value and all its derivatives.
        numbers = {name: number for number, name in enumerate(by)}
        self.places = {
            q: self._outputs.index(q.output) * len(by) + numbers[q.sensitivity] for q in quantities
        }
        self.all_places = len(self._outputs) * len(by)
        self.functional, self.antithetic, self.cells = main.functional, main.antithetic, main.cells
        self.finest, self.weak_order = main.finest, float(main.weak_order)
        self.first_resolved, self.unresolved = main.first_resolved, main.unresolved
        self.halves_time_steps = main.halves_time_steps
        self.breadth = main.breadth * len(self._outputs)
        self.adjoint = cache(self._adjoint)

    def moved(self, values: Mapping[str, Any], tape: Tape | None = None) -> "Gradients":
        """Returns the scheme on the same grids for other numbers."""
        tape = tape or Tape(direction.name for direction in self.directions)
        return Gradients(self.members.moved(values, tape), self.quantities)

    def bits(self, level: int, most: int) -> int:
        return self.members.main.bits(min(level, self.finest), most)

    def graphs(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> list[StepGraph]:
        return self.members.main.graphs(level, coupled, arithmetic)

    def graph(
        self, level: int, coupled: bool, arithmetic: Arithmetic = Arithmetic.DOUBLE
    ) -> StepGraph:
        return self.members.main.graph(level, coupled, arithmetic)

    def _adjoint(self, level: int, coupled: bool, arithmetic: Arithmetic) -> Adjoint:
        (group,), main = self.members.groups, self.members.main
        payoffs = [main.payoffs[group.index(output)] for output in self._outputs]
        names = [(half, payoff) for half in range(1 + coupled) for payoff in payoffs]
        return backwards(shared(self.graph(level, coupled, arithmetic)), names)
