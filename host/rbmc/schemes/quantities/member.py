"""A scheme for some outputs of a problem, or of the same problem with shifted numbers."""

import copy
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import sympy

from rbmc.errors import InputError
from rbmc.graph.nodes import Value
from rbmc.graph.tilting import LIKELIHOOD_RATIO, Measure
from rbmc.problem.callback import Callback
from rbmc.problem.definition import Problem, declared_dates, outputs_of, resolve
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.functional import Functional
from rbmc.problem.gaussian.eigensystem import Eigensystem
from rbmc.schemes.events.scheme import EventScheme
from rbmc.schemes.events.trial import fitted
from rbmc.schemes.gaussian.choice import gaussian_schemes
from rbmc.schemes.probing.trials import OutcomeSource
from rbmc.schemes.scheme import Scheme
from rbmc.schemes.structured.scheme import StructuredScheme

Group = tuple[str, ...]  # outputs that one scheme gives


def groups_of(problem: Problem, names: Sequence[str]) -> list[Group]:
    """Groups the outputs by their schemes: one for all expressions, and one for each function."""
    outputs = {name: outputs_of(problem)[name] for name in names}
    written = tuple(name for name, output in outputs.items() if isinstance(output, Functional))
    return [*[written] * bool(written), *((name,) for name in outputs if name not in written)]


class Member(NamedTuple):
    """The scheme of one group of outputs, for one value of the shifted numbers."""

    scheme: Scheme
    readings: Sequence[Functional] = ()  # of the scheme's statistics, in place of its own payoffs
    centres: Sequence[float] = ()  # of the payoffs, about which a change of measure weighs them

    def under(self, measure: Measure | None, group: Group) -> "Member":
        if measure is None:
            return self
        centres = [measure.centres.get(output, 0.0) for output in group]
        return self._replace(scheme=self.scheme.under(measure), centres=centres)

    def as_far_model(self) -> "Member":
        """Returns the member that is to lend its grid to a problem with any other numbers."""
        if not isinstance(self.scheme, EventScheme):
            return self
        scheme = copy.copy(self.scheme)
        scheme.is_far_model = True
        return self._replace(scheme=scheme)

    def payoff(self, index: int, values: Mapping[Hashable, Value]) -> Value:
        """Reads the group's output with that index from a graph's nodes or an outcome's arrays."""
        payoff = self.unweighted(index, values)
        if LIKELIHOOD_RATIO not in values:
            return payoff
        return (payoff - self.centres[index]) * values[LIKELIHOOD_RATIO] + self.centres[index]

    def unweighted(self, index: int, values: Mapping[Hashable, Value]) -> Value:
        if not self.readings:
            return values[self.scheme.payoffs[index]]
        return self.readings[index].of(
            {symbol: values[symbol] for symbol in self.readings[index].statistics}
        )


def _together(functionals: Sequence[Functional]) -> Functional:
    """Makes a functional that needs of a scheme all that these do. Its weights never cancel."""
    statistics = {symbol for f in functionals for symbol in f.statistics}
    parts = [*(f.outer for f in functionals), *sorted(statistics, key=str)]
    outer = sympy.Add(*(math.log(math.pi + n) * part for n, part in enumerate(parts)))
    return Functional(outer, {s: g for f in functionals for s, g in f.integrands.items()})


def member_of(
    problem: Problem,
    group: Group,
    extra_bits: int,
    levels: range | None,
    sampler: Callable[[Scheme], OutcomeSource],
    like: Member | None,
) -> Member:
    """Makes a member, with the same kind of scheme and grid as the one that it is `like`."""
    law, outputs = resolve(problem)[0], [outputs_of(problem)[name] for name in group]
    further = [functional for functional in outputs[1:] if isinstance(functional, Functional)]
    if not isinstance(law, Eigensystem):
        dynamics = law if isinstance(law, Dynamics) else law.dynamics
        dates = declared_dates(problem) if isinstance(outputs[0], Callback) else ()
        model = like.scheme if like and isinstance(like.scheme, StructuredScheme) else None
        one_level = levels in (None, range(1))
        if dynamics.events:
            with_events = EventScheme(dynamics, outputs[0], one_level, dates, further, model)
            return Member(with_events if model else fitted(with_events, sampler))
        return Member(StructuredScheme(dynamics, outputs[0], one_level, dates, further, model))
    readings = [outputs[0], *further] if further and isinstance(outputs[0], Functional) else []
    # A series is preferred only for the lanes' sake, and these run on none.
    functional = _together(readings) if readings else outputs[0]
    schemes = gaussian_schemes(law, functional, extra_bits, levels, all_bits=True)
    scheme = next((s for s in schemes if like and s.name == like.scheme.name), schemes[0])
    if like and bool(scheme.finest) and not like.scheme.finest:
        raise InputError("the scheme is exact only for the value itself")
    return Member(scheme, readings)
