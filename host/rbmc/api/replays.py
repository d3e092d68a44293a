"""Runs a prepared problem in double precision, where a call only gives its graphs new inputs."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import Deadline
from rbmc.api.options import Options
from rbmc.api.outlook import Outlooks
from rbmc.api.placement import Placer
from rbmc.api.preparation import request_of
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome
from rbmc.backends.replaying import Samplers
from rbmc.engines.local import available_cores
from rbmc.engines.workload import Workload
from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.goals import own_moments
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import Schedule
from rbmc.mlmc.terms import Term, TermMoments
from rbmc.problem.definition import Problem, notes_of
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

_FEW_STEPS = 1 << 16  # take less time than starting threads does


class Plan(NamedTuple):
    """A plan has the samples of each term, and the level from which each quantity starts."""

    samples: Mapping[Term, int]
    starts: Mapping[Quantity, int | None]


class Replays:
    """Keeps the plan's jobs, the traced samplers, and what the pilots have found."""

    def __init__(self, problem: Problem, options: Options) -> None:
        request = request_of(options)._replace(bundled=True)
        self._problem, self._placer = problem, Placer(problem, request)
        self.placement = self._placer.place(options)
        self._arrays = arrays_of(problem, options.sensitivities)
        self._samplers = Samplers(self.placement.pilot.scheme)
        self._outlooks = Outlooks(problem, request, self.placement)

    def planned(self, schedules: Mapping[Quantity, Schedule]) -> RunOutcome:
        """Runs the problem with its own numbers."""
        run = Run(
            self._problem, self._placer, self.placement, schedules, Observer(), Deadline(None)
        )
        return run.complete(Keeper())

    def adopt(self, plan: Plan) -> None:
        workload, ledger = Workload(self._samplers.planned, self.placement.layout), Ledger()
        ledger.open_round(plan.samples, workload.job_samples)
        steps = {
            task: task.samples * task.term.points * workload.scheme.work(task.term.level)
            for task in ledger.round
        }
        self._starts, self._tasks = plan.starts, sorted(steps, key=steps.__getitem__, reverse=True)
        workers = self.placement.options.workers or available_cores()
        self._workers = min(workers, len(steps)) if sum(steps.values()) > _FEW_STEPS else 1
        self._samplers.serve({term[:2] for term in plan.samples})

    def _sampled(self, workload: Workload) -> dict[Term, TermMoments]:
        with ThreadPoolExecutor(self._workers, "rbmc") as threads:
            answers = (threads.map if self._workers > 1 else map)(workload.run, self._tasks)
            return Ledger(round=dict(zip(self._tasks, answers, strict=True))).moments()

    def at(self, values: Mapping[str, Any]) -> tuple[RunOutcome, str]:
        """Runs the plan, and says why its levels do not suit these numbers, if they do not."""
        sampler, misfit = self._samplers.at(values)
        workload = Workload(sampler, self.placement.layout, int(self.placement.options.seed))
        moments = self._sampled(workload)
        assessments = {
            quantity: Assessment(
                hierarchy, own_moments(hierarchy, n, moments), self._starts[quantity]
            )
            for n, (quantity, hierarchy) in enumerate(self._outlooks.at(values, moments).items())
        }
        notes = list(notes_of(self._problem))
        return RunOutcome(assessments, self._arrays, workload, True, "float64", notes), misfit
