"""From a problem and the sensitivities that are wanted to their bundle, and a pilot for each."""

import copy
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from rbmc.errors import InputError
from rbmc.graph.arithmetic import Arithmetic
from rbmc.graph.coupling import abreast
from rbmc.graph.sharing import shared
from rbmc.problem.callback import Callback
from rbmc.problem.definition import Problem, key_of, outputs_of
from rbmc.problem.functional import FINAL
from rbmc.problem.shifting import may_depend, number_named
from rbmc.schemes.probing.pilot import STRETCH, Pilot
from rbmc.schemes.probing.trials import OutcomeSource, trial_draw
from rbmc.schemes.quantities.bundle import Bundle, Members, Part, is_continuous
from rbmc.schemes.quantities.differences import Point, Shift, nudges
from rbmc.schemes.quantities.quantity import Quantity, names_in, quantities_of
from rbmc.schemes.quantities.widths import LARGE_EFFECT, MODEST_EFFECT, Probe
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

_PROBE = trial_draw(4096, "shift")
_PROBE_LEVELS = 3  # beyond the first that resolves the dynamics

Sources = Callable[[Scheme], OutcomeSource]


class _ShiftTrials:
    """Samples shifted problems on the same paths, to see what a shift does."""

    def __init__(self, members: Members, sources: Sources) -> None:
        self._members, self._source = members, cache(sources)
        self.payoffs, self._outcomes = cache(self._in_deviations), cache(self._sampled)
        main = members((), members.groups[0]).scheme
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


class _Outcomes:
    """Samples all quantities at once, and keeps them for their pilots, which ask in turn."""

    def __init__(self, bundle: Bundle, sources: Sources) -> None:
        self._bundle, self._source = bundle, cache(sources)
        self.sampled = cache(self._sampled)

    def _sampled(self, level: int, coupled: bool, draw: Draw, stretch: float) -> list[Outcome]:
        @cache
        def halves(part: Part) -> list[Outcome]:
            source = self._source(self._bundle.scheme_of(part))
            return source.outcomes(part.level, part.coupled, draw, stretch)

        main = halves(self._bundle.parts(level, coupled)[0])[0]
        fine, *coarse = self._bundle.combined(level, coupled, Arithmetic.DOUBLE, halves)
        return [{**main, **fine}, *coarse]

    def conditioned(self, level: int, leads: FloatArray, quantity: Quantity) -> FloatArray:
        """Returns a quantity's payoffs far in the tails. A derivative's are taken to be
        harmless."""
        if quantity.sensitivity:
            return np.full(len(leads), np.nan)
        group = self._bundle.members.group_of(quantity.output)
        member = self._bundle.members((), group)
        outcome = self._source(member.scheme).conditioned(min(level, member.scheme.finest), leads)
        return np.asarray(member.payoff(group.index(quantity.output), outcome) + 0 * leads)


class _View:
    """One quantity as if it were a scheme's only payoff."""

    def __init__(self, outcomes: _Outcomes, quantity: Quantity, kept: set[Hashable]) -> None:
        self._outcomes, self._quantity, self._kept = outcomes, quantity, kept

    def outcomes(self, level: int, coupled: bool, draw: Draw, stretch: float = 1) -> list[Outcome]:
        return [
            {n: v for n, v in half.items() if n in self._kept}
            | {PAYOFF: half[self._quantity] + np.zeros(draw.samples)}
            for half in self._outcomes.sampled(level, coupled, draw, stretch)
        ]

    def conditioned(self, level: int, leads: FloatArray) -> Outcome:
        return {PAYOFF: self._outcomes.conditioned(level, leads, self._quantity)}


def bundle_pilots(
    problem: Problem,
    sensitivities: Sequence[str],
    members: Members,
    sources: Sources,
    pilot: Callable[[Scheme, OutcomeSource], Pilot],
) -> dict[Quantity, Pilot]:
    """Returns a pilot for each quantity, but for derivatives by names that do not matter."""
    outputs, sources = outputs_of(problem), cache(sources)
    values = {n: number_named(problem, n) for wanted in sensitivities for n in names_in(wanted)}
    axes, first_shrunk, matters = {}, 0, dict[tuple[str, str], bool]()
    if values:
        for point in nudges(values):
            with suppress(InputError):
                members.make_room(point)
        trials, continuous = _ShiftTrials(members, sources), is_continuous(members)
        probe = Probe(trials.check, trials.payoffs, trials.condition)
        first_shrunk = trials.first_resolved
        stepping = members((), members.groups[0]).scheme.finest > 0
        effect = MODEST_EFFECT if continuous and stepping else LARGE_EFFECT
        for name, value in values.items():
            for output in (o for o in outputs if may_depend(problem, key_of(problem, o), name)):
                if name not in axes:
                    order = max(len(by) for by in map(names_in, sensitivities) if name in by)
                    axis = probe.axis(name, value, order, continuous, effect)
                    axes[name] = axis._replace(rescaled=True) if trials.rare.any() else axis
                matters[output, name] = trials.moves(output, axes[name])
    quantities = [
        quantity
        for quantity in quantities_of(outputs, sensitivities)
        if all(matters.get((quantity.output, name)) for name in quantity.names)
    ]
    bundle = Bundle(members, quantities, axes, first_shrunk)
    outcomes = _Outcomes(bundle, sources)

    def pilot_of(quantity: Quantity) -> Pilot:
        view, output = copy.copy(bundle), outputs[quantity.output]
        in_main = not quantity.sensitivity and quantity.output in members.groups[0]
        view.functional = output if in_main and not members.in_distances else Callback(np.asarray)
        view.differenced = bundle.shrinks(quantity)
        for name in quantity.names:
            if not axes[name].resolved:
                view.first_resolved = view.finest + 1
                view.unresolved = f"the scale on which the payoff changes with {name}"
        kept = {FINAL, *bundle.states, *getattr(view.functional, "statistics", ())}
        return pilot(view, _View(outcomes, quantity, kept))

    return {quantity: pilot_of(quantity) for quantity in quantities}
