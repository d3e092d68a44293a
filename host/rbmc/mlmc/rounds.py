"""The loop of a run: ask the schedule, let the engine sample, write the ledger."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Protocol

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.goals import Goal, assessments_of, heard_in_a_round, most_of, own_moments
from rbmc.mlmc.hierarchy import Hierarchy
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import shortfall
from rbmc.mlmc.terms import Task, Term, TermMoments

_MOST_JOBS_IN_A_ROUND = 4096  # keeps memory flat
# Before this much work, or a twentieth of it in so many seconds, a round's pace is mostly overhead
# and the compiling of kernels, and says little about the time left.
_TELLING_COST, _TELLING_SECONDS = 2e8, 3
_SECONDS_BETWEEN_REPORTS = 0.02


class Engine(Protocol):
    """Whatever carries out tasks: threads, boards or a cluster."""

    def run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, TermMoments] | None]:
        """Yields the results in any order, and None whenever a moment has passed without one."""

    def close(self) -> None: ...


@dataclass
class Rounds:
    """Runs round after round. A round is the jobs between two decisions of the schedules."""

    goals: Sequence[Goal]
    ledger: Ledger
    observer: Observer
    save_if_due: Callable[[], None]

    @cached_property
    def _deepest(self) -> int:
        return max(range(len(self.goals)), key=lambda n: self.goals[n].hierarchy.finest)

    @property
    def hierarchy(self) -> Hierarchy:
        """The hierarchy of a goal that has all levels."""
        return self.goals[self._deepest].hierarchy

    def _progress(self, moments: Mapping[Term, TermMoments]) -> Assessment:
        return Assessment(self.hierarchy, own_moments(self.hierarchy, self._deepest, moments))

    def assess(self) -> list[Assessment]:
        return assessments_of(self.goals, self.ledger.moments())

    def has_estimate(self) -> bool:
        return bool(self._progress(self.ledger.moments()).levels)

    def complete(self, engine: Engine, deadline: float = math.inf, grace: float = 0) -> bool:
        """Runs until the schedules want no more, or returns False if the deadline comes first.

        The `grace` beyond the deadline is for reaching any estimate at all.
        """
        ledger = self.ledger
        while True:
            heard = heard_in_a_round(self.goals, ledger.settled)
            pairs = next(heard)
            if not ledger.round:
                wishes = (
                    most_of(schedule.next_samples(assessed) for schedule, assessed in some)
                    for some in chain([pairs], heard)
                )
                wanted = next(filter(None, wishes), {})
                checks = (schedule.next_check(assessed) for schedule, assessed in pairs)
                if not (wanted := wanted or next(filter(None, checks), {})):
                    return True
                ledger.open_round(self._one_round_of(wanted), self.hierarchy.job_samples)
            targets = most_of(schedule.targets(assessed) for schedule, assessed in pairs)
            before = self._progress(ledger.settled)
            if not self._finish_round(engine, before, targets, deadline, grace):
                return False
            ledger.close_round()

    def _one_round_of(self, wanted: Mapping[Term, int]) -> dict[Term, int]:
        sizes = {term: self.hierarchy.job_samples(term) for term in wanted}
        share = _MOST_JOBS_IN_A_ROUND / sum(wanted[term] / sizes[term] for term in wanted)
        return {
            term: min(samples, sizes[term] * math.ceil(share * samples / sizes[term]))
            for term, samples in wanted.items()
        }

    def _cost(self, samples: Iterable[tuple[Term, int]]) -> float:
        return sum(self.hierarchy.cost(term) * count for term, count in samples)

    def _finish_round(
        self,
        engine: Engine,
        before: Assessment,
        targets: Mapping[Term, int],
        deadline: float,
        grace: float,
    ) -> bool:
        ledger = self.ledger
        # The terms advance together, so that a run that is cut short has all its levels.
        tasks = sorted(ledger.waiting, key=lambda task: task.number / ledger.jobs[task.term])
        spent = self._cost((term, before.samples(term)) for term in ledger.settled)
        left = max(
            self._cost(shortfall(before, targets).items()),
            self._cost((task.term, task.samples) for task in tasks),
        )
        started, done, reported = time.monotonic(), 0.0, -math.inf
        for answer in engine.run(tasks):
            if answer is not None:
                task, ledger.round[task] = answer
                done += self.hierarchy.cost(task.term) * task.samples
            self.save_if_due()
            if (now := time.monotonic()) > reported + _SECONDS_BETWEEN_REPORTS:
                reported = now
                telling = done > _TELLING_COST / (1 if now - started < _TELLING_SECONDS else 20)
                seconds_left = (now - started) / done * (left - done) if telling else None
                self.observer.progress((spent + done) / (spent + left), seconds_left)
            if now > deadline and (before.levels or now > deadline + grace or self.has_estimate()):
                return False
        return True
