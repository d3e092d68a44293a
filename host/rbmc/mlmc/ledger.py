"""All that a run has computed, and the round of jobs that it is in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rbmc.mlmc.terms import Task, Term, TermMoments


@dataclass
class Ledger:
    """Records the moments of all finished jobs, and the tasks of the open round.

    A round's results are merged in the order of its tasks, not of their arrival. The digits thus
    depend neither on the workers nor on where a run was interrupted.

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
        return [task for task, moments in self.round.items() if moments is None]

    def moments(self) -> dict[Term, TermMoments]:
        moments = dict(self.settled)
        for task, answer in self.round.items():
            if answer is not None:
                moments[task.term] = moments.get(task.term, TermMoments()).merged(answer)
        return moments

    def close_round(self) -> None:
        self.settled, self.round = self.moments(), {}
