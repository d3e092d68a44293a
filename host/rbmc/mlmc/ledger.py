"""All that a run has computed, and the round of jobs that it is in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rbmc.mlmc.terms import Task, Term, TermMoments


@dataclass
class Ledger:
    """A round's results are merged in the order of its tasks, not of their arrival. The digits
    thus depend neither on the workers nor on where a run was interrupted.

    Each change is a single assignment, so that Ctrl-C never finds it half made.
    """

    settled: dict[Term, TermMoments] = field(default_factory=dict)
    jobs: dict[Term, int] = field(default_factory=dict)  # the numbers that have been given out
    round: dict[Task, TermMoments | None] = field(default_factory=dict)

    def open_round(self, wanted: Mapping[Term, int], job_samples: Callable[[Term], int]) -> None:
        """Plan `wanted` more samples of each term."""
        jobs, tasks = dict(self.jobs), []
        for term, samples in wanted.items():
            size = job_samples(term)
            for done in range(0, samples, size):
                tasks.append(Task(term, jobs.get(term, 0), min(size, samples - done)))
                jobs[term] = tasks[-1].number + 1
        self.jobs, self.round = jobs, dict.fromkeys(tasks)

    @property
    def waiting(self) -> list[Task]:
        return [task for task, tally in self.round.items() if tally is None]

    def moments(self) -> dict[Term, TermMoments]:
        tallies = dict(self.settled)
        for task, tally in self.round.items():
            if tally is not None:
                tallies[task.term] = tallies.get(task.term, TermMoments()).merged(tally)
        return tallies

    def close_round(self) -> None:
        self.settled, self.round = self.moments(), {}
