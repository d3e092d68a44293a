"""Several quantities from the same samples, each with an error of its own to reach."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.scheduler import Adaptive, Schedule
from rbmc.mlmc.terms import Term, TermMoments

_MOST_HEARD, _HEARD_OF_MANY = 16, 3  # goals in a round, as each takes milliseconds to plan


class Goal(NamedTuple):
    """One quantity and its schedule. All goals of a run have the same terms and costs, but some may
    lack the finer levels."""

    hierarchy: Hierarchy
    schedule: Schedule | None  # none for a quantity that only rides on the others' samples
    # Where the rmse hangs on the samples, this gives it from the goal's and others' assessments.
    aim: Callable[[Assessment, Callable[[int], Assessment]], float] | None = None


def own_moments(
    hierarchy: Hierarchy, number: int, moments: Mapping[Term, TermMoments]
) -> dict[Term, TermMoments]:
    """Returns the moments of the quantity with that number, on its own levels."""
    levels = hierarchy.levels
    return {
        term: sums.of_quantity(number) for term, sums in moments.items() if term.level in levels
    }


def _assessed(goal: Goal, number: int, moments: Mapping[Term, TermMoments]) -> Assessment:
    telescoped = Assessment(goal.hierarchy, own_moments(goal.hierarchy, number, moments))
    return min(telescoped.alternatives, key=lambda other: other.std_error)


def assessments_of(goals: Iterable[Goal], moments: Mapping[Term, TermMoments]) -> list[Assessment]:
    """Assesses each goal, from whichever start gives it the least standard error."""
    return [_assessed(goal, number, moments) for number, goal in enumerate(goals)]


def heard_in_a_round(
    goals: Sequence[Goal], moments: Mapping[Term, TermMoments]
) -> Iterator[list[tuple[Schedule, Assessment]]]:
    """Yields the goals that may ask for samples, and if those want none, further ones.

    Among many goals, those that are furthest from their errors go first. What they ask for serves
    most of the others too.
    """

    schedules = {number: goal.schedule for number, goal in enumerate(goals) if goal.schedule}

    def assess(number: int) -> Assessment:
        return _assessed(goals[number], number, moments)

    def pair(number: int) -> tuple[Schedule, Assessment]:
        schedule, aim, own = schedules[number], goals[number].aim, assess(number)
        if aim and own.levels and isinstance(schedule, Adaptive):
            schedule = replace(schedule, rmse=aim(own, assess))
        return schedule, own

    def need(number: int) -> float:
        own = (sums.of_quantity(number).values for sums in moments.values())
        error = sum(math.sqrt(each.variance / each.samples) for each in own if each.samples)
        return error / getattr(schedules[number], "rmse", 1)

    if len(schedules) <= _MOST_HEARD:
        yield list(map(pair, schedules))
        return
    pairs = map(pair, sorted(schedules, key=need, reverse=True))
    yield list(islice(pairs, _HEARD_OF_MANY))
    unfinished = (each for each in pairs if not each[0].converged(each[1]))
    while further := list(islice(unfinished, _HEARD_OF_MANY)):
        yield further


def most_of(wishes: Iterable[Mapping[Term, int]]) -> dict[Term, int]:
    """Gives each term the most that any goal asks of it, as a sample serves all goals."""
    most: dict[Term, int] = {}
    for wish in wishes:
        most |= {term: max(samples, most.get(term, 0)) for term, samples in wish.items()}
    return most
