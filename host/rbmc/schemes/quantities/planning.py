"""From a problem and the sensitivities that are wanted to the schemes that a run samples jointly,
and a pilot for each quantity."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

from rbmc.problem.definition import MAX_OUTPUTS, Problem, key_of, outputs_of, scope_of, sweeps_of
from rbmc.problem.expressions.scope import blame
from rbmc.problem.outputs.estimand import AUXILIARY
from rbmc.problem.shifting import may_depend, shifted
from rbmc.problem.sweeps import Point, entry_name
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.quantities.arrays import sensitivities_of
from rbmc.schemes.quantities.bundle import Bundle
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.pathwise import pathwise
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.quantities.shift_trials import bundle_of
from rbmc.schemes.quantities.views import (
    BundleOutcomes,
    Sources,
    gradient_view,
    pilot_beside,
    view_of,
)
from rbmc.schemes.scheme import Scheme

BACKWARDS = ", backwards"  # in the name of a scheme that takes some derivatives so
_PILOT_VALUES, _FEWEST_PILOT_PATHS = 1 << 21, 256  # on a level, of all quantities


def _batches(outputs: Iterable[str]) -> list[list[str]]:
    """Splits the outputs into those of one graph. An output's auxiliaries stay with it."""
    batches: list[list[str]] = []
    for name in outputs:
        if not batches or (len(batches[-1]) >= MAX_OUTPUTS and AUXILIARY not in name):
            batches.append([])
        batches[-1].append(name)
    return batches


class Planner(NamedTuple):
    """Holds what the options say about a run's schemes."""

    members: Callable[[Problem, Sequence[str], bool], Members]  # exact ones may have one level
    sources: Sources
    pilot: Callable[[Scheme, OutcomeSource], Pilot]
    may_go_backwards: bool

    def _parts(
        self, members: Members, sensitivities: Sequence[str], pilot_paths: int
    ) -> Iterator[tuple[Bundle | Gradients, dict[Quantity, Pilot]]]:
        """Yields the schemes for some outputs on the same paths, each with its pilots."""
        problem, sources = members.problem, cache(self.sources)
        asked = [Quantity(output, by) for output in members.outputs for by in ("", *sensitivities)]
        traced, backwards = pathwise(
            members, sensitivities if self.may_go_backwards else (), sources
        )
        taken = set(backwards)
        bundle = bundle_of(members, [q for q in asked if q not in taken], sources)
        bundle.pilot_paths, outcomes = pilot_paths, BundleOutcomes(bundle, sources)
        first = self.pilot(*view_of(outcomes, bundle.quantities[0]))
        pilots = {bundle.quantities[0]: first}
        for quantity in bundle.quantities[1:]:
            view = view_of(outcomes, quantity)
            pilots[quantity] = pilot_beside(first, *view) if problem.sweeps else self.pilot(*view)
        backwards = [
            q for q in backwards if may_depend(problem, key_of(problem, q.output), q.names[0])
        ]
        # The way back starts from the payoffs, so they need not be sampled again.
        has_payoffs = set(pilots) == {Quantity(q.output) for q in backwards}
        if not (has_payoffs and traced.main.finest == bundle.finest):
            yield bundle, pilots
            pilots = {}
        if backwards:
            gradients = Gradients(traced, [*pilots, *backwards])
            gradients.pilot_paths, sampled = pilot_paths, cache(sources(gradients).outcomes)
            views = {q: gradient_view(gradients, sampled, outcomes, q) for q in backwards}
            yield gradients, pilots | {q: pilot_beside(first, *view) for q, view in views.items()}

    def _all_members(self, problem: Problem, one_level: bool = True) -> list[tuple[Point, Members]]:
        sweeps, batches, found = sweeps_of(problem), _batches(outputs_of(problem)), []
        for point in sweeps.points(sweeps.of_process(scope_of(problem))):
            with blame(entry_name("sweeps", point)):
                at_point = shifted(problem, dict(point)) if point else problem
            found += [(point, self.members(at_point, batch, one_level)) for batch in batches]
        if one_level and len({members.main.finest > 0 for _, members in found}) > 1:
            return self._all_members(problem, one_level=False)
        return found

    def pilots(self, problem: Problem, sensitivities: Sequence[str]) -> dict[Quantity, Pilot]:
        """Returns a pilot for each quantity, but for derivatives by names that do not matter. The
        first one's scheme lists those that the run samples."""
        entries = sensitivities_of(problem, sensitivities).values()
        names = list(dict.fromkeys(name for each, _ in entries for name in each))
        all_members = self._all_members(problem)
        count = sum(len(members.outputs) for _, members in all_members) * (1 + len(names))
        paths = min(max(_PILOT_VALUES // count, _FEWEST_PILOT_PATHS), Scheme.pilot_paths)
        parts, pilots = list[Scheme](), dict[Quantity, Pilot]()
        for point, members in all_members:
            for part, own in self._parts(members, names, paths):
                parts.append(part)
                pilots |= {quantity._replace(point=point): pilot for quantity, pilot in own.items()}
        first = next(iter(pilots.values())).scheme
        if parts[1:] or isinstance(parts[0], Gradients):
            first.joint, first.breadth = parts, sum(part.breadth for part in parts)
        if any(isinstance(part, Gradients) for part in parts):
            first.name += BACKWARDS
        return pilots
