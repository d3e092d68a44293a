"""Several quantities from the same samples, each with an error of its own to reach."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.scheduler import Schedule
from rbmc.mlmc.terms import Term, TermMoments


class Goal(NamedTuple):
    """One quantity and its schedule. All goals of a run have the same levels, terms and costs."""

    hierarchy: Hierarchy
    schedule: Schedule


def assessments_of(goals: Iterable[Goal], moments: Mapping[Term, TermMoments]) -> list[Assessment]:
    """Assesses each goal, from whichever start gives it the least standard error."""
    telescoped = (
        Assessment(goal.hierarchy, {term: sums.by_quantity[n] for term, sums in moments.items()})
        for n, goal in enumerate(goals)
    )
    return [min(each.alternatives, key=lambda other: other.std_error) for each in telescoped]


def most_of(wishes: Iterable[Mapping[Term, int]]) -> dict[Term, int]:
    """Gives each term the most that any goal asks of it, as a sample serves all goals."""
    most: dict[Term, int] = {}
    for wish in wishes:
        most |= {term: max(samples, most.get(term, 0)) for term, samples in wish.items()}
    return most
