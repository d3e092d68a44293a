"""The schemes of a problem, and of the same problem with shifted numbers."""

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rbmc.graph.tracing import Tape
from rbmc.problem.coordinates import with_fixed_boundaries
from rbmc.problem.definition import Problem, tuning_of
from rbmc.problem.shifting import by_variable, numbers_of, shifted
from rbmc.problem.sweeps import Point
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.quantities.member import Group, Member, groups_of, member_of
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.scheme import StructuredScheme


class Members:
    """Makes and keeps the scheme of each shifted problem, for each group of some outputs."""

    def __init__(
        self,
        problem: Problem,
        outputs: Sequence[str],
        extra_bits: int,
        levels: range | None,
        sampler: Callable[[Scheme], OutcomeSource],
        in_distances: bool = False,
    ) -> None:
        self.problem, self.outputs, self.in_distances = problem, outputs, in_distances
        self.groups, self._choices = groups_of(problem, outputs), (extra_bits, levels, sampler)
        self.tape: Tape | None = None
        self._models: dict[Group, Member] = {}  # whose grids the unshifted members take
        self._problems: dict[Point, Problem] = {}
        self._members: dict[tuple[Point, Group], Member] = {}
        self._lock = threading.RLock()

    def moved(self, values: Mapping[str, Any], tape: Tape | None = None) -> "Members":
        """Returns the members on the same grids for other numbers, which may be traced."""
        other = copy.copy(self)
        other.problem = shifted(self.problem, values) if values else self.problem
        other._models = {group: self((), group).as_far_model() for group in self.groups}
        other.tape, other._problems, other._members = tape, {}, {}
        return other

    @property
    def main(self) -> Scheme:
        """The scheme of the first output."""
        return self((), self.groups[0]).scheme

    @property
    def can_be_traced(self) -> bool:
        """Whether all outputs are the payoffs of one step graph, in the user's own states."""
        is_whole = isinstance(self.main, StructuredScheme) and not self.main.payoff_of_trace
        return is_whole and len(self.groups) == 1 and not (self.in_distances or self.main.measure)

    def group_of(self, output: str) -> Group:
        return next(group for group in self.groups if output in group)

    def make_room(self, point: Point) -> None:
        """Gives all members a step between two dates that this shift parts.

        In the others that step has no length, but it keeps their random words matched.
        """
        for group in self.groups:
            moved, model = self(point, group), self((), group)
            schemes = [s for s in (moved.scheme, model.scheme) if isinstance(s, StructuredScheme)]
            if len(schemes) == 2 and len(schemes[0].dates) > len(schemes[1].dates):
                self._members = {key: m for key, m in self._members.items() if key[1] != group}
                self._members[(), group] = self._member((), group, moved)

    def _member(self, point: Point, group: Group, like: Member | None) -> Member:
        member = member_of(self._problems[point], group, *self._choices, like)
        return member.under(tuning_of(self.problem).measure, group)

    def _problem_at(self, point: Point) -> Problem:
        if (tape := self.tape) is None:
            problem = shifted(self.problem, dict(point)) if point else self.problem
            return (with_fixed_boundaries(problem) if self.in_distances else None) or problem
        values, own = by_variable(self.problem, dict(point)), numbers_of(self.problem)
        shifts = {name: values.pop(name) - own[name] for name in tape.names & values.keys()}

        def traced(name: str, value: Any) -> Any:
            variable = tape.variable(name, value)
            return variable + shifts[name] if name in shifts else variable

        return shifted(self.problem, values, traced)

    def __call__(self, point: Point, group: Group) -> Member:
        with self._lock:
            if point not in self._problems:
                self._problems[point] = self._problem_at(point)
            if (point, group) not in self._members:
                like = self((), group) if point else self._models.get(group)
                self._members[point, group] = self._member(point, group, like)
            return self._members[point, group]
