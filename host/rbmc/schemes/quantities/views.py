"""Gives each quantity of a scheme a pilot, as if it were that scheme's only payoff."""

import copy
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numpy as np
import sympy

from rbmc.graph.arithmetic import Arithmetic
from rbmc.problem.callback import Callback
from rbmc.problem.definition import outputs_of
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.quantities.bundle import Bundle, Part
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import PAYOFF, Outcome, Scheme
from rbmc_model.formats import FloatArray
from rbmc_model.job import Draw

Sources = Callable[[Scheme], OutcomeSource]
Sampled = Callable[[int, bool, Draw, float], list[Outcome]]


class BundleOutcomes:
    """Samples all quantities at once, and keeps them for their pilots, which ask in turn."""

    def __init__(self, bundle: Bundle, sources: Sources) -> None:
        self.bundle, self._source = bundle, cache(sources)
        self.sampled = cache(self._sampled)

    def _sampled(self, level: int, coupled: bool, draw: Draw, stretch: float) -> list[Outcome]:
        @cache
        def halves(part: Part) -> list[Outcome]:
            source = self._source(self.bundle.scheme_of(part))
            return source.outcomes(part.level, part.coupled, draw, stretch)

        main = halves(self.bundle.parts(level, coupled)[0])[0]
        fine, *coarse = self.bundle.combined(level, coupled, Arithmetic.DOUBLE, halves)
        return [{**main, **fine}, *coarse]

    def conditioned(self, level: int, leads: FloatArray, quantity: Quantity) -> FloatArray:
        """Returns a quantity's payoffs far in the tails. A derivative's are taken to be
        harmless."""
        if quantity.sensitivity:
            return np.full(len(leads), np.nan)
        group = self.bundle.members.group_of(quantity.output)
        member = self.bundle.members((), group)
        outcome = self._source(member.scheme).conditioned(min(level, member.scheme.finest), leads)
        return np.asarray(member.payoff(group.index(quantity.output), outcome) + 0 * leads)


class _View:
    """One quantity's outcomes, with those statistics that are `kept`."""

    def __init__(
        self, sampled: Sampled, tails: BundleOutcomes, quantity: Quantity, kept: set[Hashable]
    ) -> None:
        self._sampled, self._tails, self._quantity, self._kept = sampled, tails, quantity, kept

    def outcomes(self, level: int, coupled: bool, draw: Draw, stretch: float = 1) -> list[Outcome]:
        return [
            {name: half[name] for name in self._kept if name in half}
            | {PAYOFF: np.broadcast_to(half[self._quantity], draw.samples)}
            for half in self._sampled(level, coupled, draw, stretch)
        ]

    def conditioned(self, level: int, leads: FloatArray) -> Outcome:
        return {PAYOFF: self._tails.conditioned(level, leads, self._quantity)}


def view_of(outcomes: BundleOutcomes, quantity: Quantity) -> tuple[Scheme, OutcomeSource]:
    """Returns the scheme and the source for the pilot of one of a bundle's quantities."""
    view, members = copy.copy(outcomes.bundle), outcomes.bundle.members
    in_main = not quantity.sensitivity and quantity.output in members.groups[0]
    output = outputs_of(members.problem)[quantity.output]
    is_as_written = in_main and not (members.in_distances or members.main.measure)
    view.functional = output if is_as_written else Callback(np.asarray)
    view.differenced = view.shrinks(quantity)
    for name in quantity.names:
        if not view.shifts[name].resolved:
            view.first_resolved = view.finest + 1
            view.unresolved = f"the scale on which the payoff changes with {name}"
    kept = {FINAL, *view.states, *getattr(view.functional, "statistics", ())}
    return view, _View(outcomes.sampled, outcomes, quantity, kept)


def gradient_view(
    gradients: Gradients, sampled: Sampled, tails: BundleOutcomes, quantity: Quantity
) -> tuple[Scheme, OutcomeSource]:
    """Does the same for a derivative that is taken backwards."""
    view = copy.copy(gradients)
    view.functional = Functional(sympy.S.Zero, {})  # one that no path moves is zero
    # Few paths reach a curve's outer values, which would pass for a heavy tail.
    view.differenced = quantity.sensitivity.endswith("]")
    return view, _View(sampled, tails, quantity, set())


def pilot_beside(first: Pilot, view: Any, source: OutcomeSource) -> Pilot:
    """Returns a pilot that takes what concerns the states from the `first` one on those paths."""
    own_first = view.first_resolved
    view.states, view.resolving_level = (), lambda _: max(first.first_resolved, own_first)
    return Pilot(view, source, first.depth)
