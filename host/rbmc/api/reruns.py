"""Runs a prepared problem in low precision, where each call is a run with a fixed plan."""

import threading
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import Deadline
from rbmc.api.options import AUTO, Options
from rbmc.api.placement import Placement, Placer
from rbmc.api.preparation import request_of
from rbmc.api.replays import Plan
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome
from rbmc.engines.attached import Attached
from rbmc.errors import DeviceError, InputError
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import FixedPlan, Schedule
from rbmc.problem.definition import Problem
from rbmc.problem.shifting import shifted
from rbmc.schemes.quantities.quantity import Quantity


class Reruns:
    """Keeps the lanes' description, and the boards open. A board then gets only those entries of
    its tables that have changed."""

    def __init__(self, problem: Problem, options: Options) -> None:
        if options.engine == "board" and not options.ports:
            options = replace(options, ports=[AUTO])
        self._problem, self._lock, self._attached = problem, threading.Lock(), None
        if options.ports:
            self._attached = Attached(options.ports, Observer().warn, options.baud, lends=True)
            weakref.finalize(self, self._attached.close)
        options = replace(options, schedule="plain")
        self._placer = Placer(problem, request_of(options))
        placement = self._placer.place(options, self._attached)
        # Like a fixed plan, it is to have no other terms than those of its levels.
        self.placement = placement._replace(layout=placement.layout._replace(is_closed=True))

    def _run(
        self,
        problem: Problem,
        placer: Placer,
        placement: Placement,
        schedules: Mapping[Quantity, Schedule],
    ) -> RunOutcome:
        run = Run(problem, placer, placement, schedules, Observer(), Deadline(None), self._attached)
        is_idle = False
        try:
            outcome = run.complete(Keeper())
            is_idle = not (self._attached and self._attached.is_busy)
            return outcome
        finally:
            if self._attached and not is_idle:  # the next run starts afresh
                self._attached.close()

    def planned(self, schedules: Mapping[Quantity, Schedule]) -> RunOutcome:
        """Runs the problem with its own numbers."""
        return self._run(self._problem, self._placer, self.placement, schedules)

    def adopt(self, plan: Plan) -> None:
        by_level = {term.level: count for term, count in plan.samples.items()}
        self._samples = [by_level.get(level, 0) for level in range(max(by_level) + 1)]

    def at(self, values: Mapping[str, Any]) -> tuple[RunOutcome, str]:
        """Runs the plan, and says why its lanes do not hold these numbers, if they do not."""
        problem, misfit = shifted(self._problem, values), ""
        options = replace(self.placement.options, rmse=None, samples=self._samples)
        placer = Placer(
            problem, request_of(options)._replace(name=self.placement.pilot.scheme.name)
        )
        with self._lock:
            try:
                placement = placer.place(
                    options, self._attached, self.placement.layout.backend.description
                )
            except (InputError, DeviceError) as error:
                on_cpu = replace(options, engine="float64", ports=(), tailored=None)
                placement, misfit = placer.place(on_cpu), f"it ran on the CPU; {error}"
            plans = dict.fromkeys(placement.pilots, FixedPlan(options.plan))
            return self._run(problem, placer, placement, plans), misfit
