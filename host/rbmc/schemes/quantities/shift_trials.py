"""Finds how each number is to be shifted for its differences, and whether it matters at all."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.coupling import abreast
from rbmc.graph.sharing import shared
from rbmc.problem.definition import key_of
from rbmc.problem.shifting import may_depend, number_named
from rbmc.problem.sweeps import Point
from rbmc.schemes.probing.pilot import STRETCH, Pilot
from rbmc.schemes.probing.trials import trial_draw
from rbmc.schemes.quantities.bundle import Bundle, is_continuous
from rbmc.schemes.quantities.differences import Shift, nudges
from rbmc.schemes.quantities.members import Members
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.quantities.views import Sources
from rbmc.schemes.quantities.widths import LARGE_EFFECT, MODEST_EFFECT, Probe
from rbmc_model.formats import FloatArray

_PROBE = trial_draw(4096, "shift")
_PROBE_LEVELS = 3  # beyond the first that resolves the dynamics


class _ShiftTrials:
    """Samples shifted problems on the same paths, to see what a shift does."""

    def __init__(self, members: Members, sources: Sources) -> None:
        self._members, self._source = members, cache(sources)
        self.payoffs, self._outcomes = cache(self._in_deviations), cache(self._sampled)
        main = members.main
        self.first_resolved = Pilot(main, self._source(main), until_resolved=True).first_resolved
        # A rare payoff that no plain path moves may show its scale on stretched ones.
        self.rare = np.ptp(self._outcomes((), 1)[0], axis=1) == 0
        if self.rare.any():
            self.rare &= np.ptp(self._outcomes((), STRETCH)[0], axis=1) > 0

    @np.errstate(all="ignore")
    def _sampled(self, point: Point, stretch: float) -> tuple[FloatArray, float]:
        """Samples the problem with these numbers, and returns the payoffs as [output, path].

        With them comes the largest ratio of a path's numbers to their deviations.
        """
        payoffs, ratios = [], [1.0]
        for group in self._members.groups:
            member = self._members(point, group)
            level = min(self.first_resolved + _PROBE_LEVELS, member.scheme.finest)
            (outcome,) = self._source(member.scheme).outcomes(level, False, _PROBE, stretch)
            payoffs += [
                member.payoff(n, outcome) + np.zeros(_PROBE.samples) for n in range(len(group))
            ]
            varying = (values for values in outcome.values() if not point and np.ptp(values) > 0)
            ratios += (abs(values.mean()) / values.std() for values in varying)
        return np.array(payoffs), float(np.nanmax(ratios))

    @property
    def condition(self) -> float:
        return self._outcomes((), 1)[1]

    def _payoffs(self, point: Point) -> FloatArray:
        plain = self._outcomes(point, 1)[0]
        if not self.rare.any():
            return plain
        return np.where(self.rare[:, None], self._outcomes(point, STRETCH)[0], plain)

    def _in_deviations(self, point: Point) -> FloatArray:
        """Without noise, a payoff's size stands in for its deviation."""
        payoffs = self._payoffs(())
        units = np.where(np.ptp(payoffs, axis=1) > 0, payoffs.std(axis=1), np.abs(payoffs[:, 0]))
        return (self._payoffs(point) - payoffs[:, :1]) / np.where(units, units, np.inf)[:, None]

    def check(self, point: Point) -> None:
        for group in self._members.groups:
            self._members(point, group)

    def moves(self, output: str, axis: Shift) -> bool:
        """Whether the number may enter the output. It does not if the shifted graph is the same."""
        group, graphs = self._members.group_of(output), []
        for point in ((), axis.point((axis.side or 1) * axis.width)):
            member = self._members(point, group)
            if member.scheme.payoff_of_trace:
                return True
            (graph,) = member.scheme.graphs(min(_PROBE_LEVELS, member.scheme.finest), False)
            graphs.append(
                graph.with_outputs({0: member.payoff(group.index(output), graph.outputs)})
            )
        if graphs[0].steps != graphs[1].steps:
            return True
        first, second = shared(abreast(*graphs)).outputs.values()
        return first is not second and not np.array_equal(
            getattr(first, "value", 0), getattr(second, "value", 1)
        )


def bundle_of(members: Members, quantities: Sequence[Quantity], sources: Sources) -> Bundle:
    """Returns the bundle of these quantities, but for derivatives by names that do not matter."""
    problem, orders, outputs = members.problem, dict[str, int](), dict[str, dict[str, None]]()
    for quantity in quantities:
        for name in quantity.names:
            orders[name] = max(orders.get(name, 0), len(quantity.names))
            outputs.setdefault(name, {})[quantity.output] = None
    values = {name: number_named(problem, name) for name in orders}
    axes, first_shrunk, matters = {}, 0, dict[tuple[str, str], bool]()
    if values:
        for point in nudges(values):
            with suppress(InputError):
                members.make_room(point)
        trials, continuous = _ShiftTrials(members, sources), is_continuous(members)
        probe = Probe(trials.check, trials.payoffs, trials.condition)
        first_shrunk = trials.first_resolved
        effect = MODEST_EFFECT if continuous and members.main.finest else LARGE_EFFECT
        for name, value in values.items():
            for output in (
                o for o in outputs[name] if may_depend(problem, key_of(problem, o), name)
            ):
                if name not in axes:
                    axis = probe.axis(name, value, orders[name], continuous, effect)
                    axes[name] = axis._replace(rescaled=True) if trials.rare.any() else axis
                matters[output, name] = trials.moves(output, axes[name])
    kept = [q for q in quantities if all(matters.get((q.output, name)) for name in q.names)]
    return Bundle(members, kept, axes, first_shrunk)
