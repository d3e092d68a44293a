"""One run: samples a placed problem on an engine, and again if its ranges prove too small."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

from rbmc.api.checkpoint.keeper import Keeper
from rbmc.api.deadline import GRACE_SECONDS, Deadline, OutOfTime
from rbmc.api.importance import notes_on
from rbmc.api.notes import QuantityStatus, Stop, convergence_notes
from rbmc.api.options import LANE_ENGINES
from rbmc.api.placement import Placement, Placer, unfit_for_gateware
from rbmc.api.preparation import hierarchy_of, request_of, workload_of
from rbmc.api.readings import Reader, readers_of
from rbmc.api.summary import RunOutcome
from rbmc.backends.stock.program import RangeExceeded
from rbmc.engines.local import LocalEngine, available_cores
from rbmc.engines.workload import Workload
from rbmc.errors import DeviceError, missing_extra
from rbmc.mlmc.goals import Goal
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.rounds import Engine, Rounds
from rbmc.mlmc.scheduler import Adaptive, Schedule
from rbmc.problem.definition import Problem, notes_of, tuning_of
from rbmc.schemes.probing.probes import findings_of
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

if TYPE_CHECKING:
    from rbmc.engines.attached import Attached

# Of a full chip over a core, and its host's cores, for boards that a cluster's client does not see.
_USUAL_SPEEDUP, _USUAL_CORES = 20.0, 2


class Interrupted(KeyboardInterrupt):
    """The user pressed Ctrl-C, and there were enough samples for an estimate."""

    def __init__(self, outcome: RunOutcome) -> None:
        super().__init__()
        self.outcome = outcome


@dataclass
class Run:
    """Takes each quantity through its schedule, on shared samples."""

    problem: Problem
    placer: Placer
    placement: Placement
    schedules: Mapping[Quantity, Schedule]
    observer: Observer
    deadline: Deadline
    attached: "Attached | None" = None

    def complete(self, keeper: Keeper, is_preliminary: bool = False) -> RunOutcome:
        """Samples until all schedules are done or time is up. `keeper` has the checkpoint.

        In a run that `is_preliminary`, the errors are those of the outputs' linear payoffs.
        """
        (options, pilots, layout), within = self.placement, self.deadline.within
        stored = within(partial(keeper.load, self.problem, self.placement))
        layout, ledger = stored or (layout, Ledger())
        findings = within(lambda: {name: findings_of(pilot) for name, pilot in pilots.items()})
        aims = {
            quantity: partial(reader.aim, schedule.rmse)
            for quantity, reader in self._readers.items()
            if isinstance(schedule := self.schedules.get(quantity), Adaptive) and not is_preliminary
        }
        summarised = {q for q, reader in self._readers.items() if reader.has_summaries}
        while True:
            if layout.fallback_reason and options.engine in LANE_ENGINES:
                raise unfit_for_gateware(layout.fallback_reason)
            self.placement = self.placement._replace(layout=layout)
            workload = workload_of(self.placement)
            speedup = self._select_boards(workload)
            over_host = speedup / (available_cores() if self.attached else _USUAL_CORES)
            goals = [
                Goal(
                    hierarchy_of(pilot, findings[q], workload, options, over_host, q in summarised),
                    self.schedules.get(q),
                    aims.get(q),
                )
                for q, pilot in pilots.items()
            ]
            save = partial(keeper.save, layout, ledger)
            rounds = Rounds(goals, ledger, self.observer, partial(save, True))
            save()
            try:
                with closing(self._engine(workload, speedup)) as engine:
                    finished = rounds.complete(engine, self.deadline.time, GRACE_SECONDS)
            except RangeExceeded:
                self.observer.warn(
                    "some paths left the tables' range; starting again with a wider one"
                )
                layout = self.placer.widened(options, layout.backend.widenings + 1).layout
                ledger = Ledger()
                continue
            except KeyboardInterrupt:
                if not rounds.has_estimate():
                    raise
                raise Interrupted(self._outcome(rounds, workload, Stop.INTERRUPTED)) from None
            finally:
                save()
            if not rounds.has_estimate():
                raise OutOfTime
            return self._outcome(rounds, workload, None if finished else Stop.OUT_OF_TIME)

    @cached_property
    def _readers(self) -> dict[Quantity, Reader]:
        return readers_of(self.problem, self.placement.pilots, self.schedules)

    @property
    def _engine_name(self) -> str:
        options, engines = self.placement.options, self.placement.layout.backend.engines
        wanted = "board" if options.on_boards else options.engine
        return wanted if wanted in engines else engines[0]

    def _select_boards(self, workload: Workload) -> float:
        """Leaves out the boards that do not hold the problem, and returns the others' speed-up."""
        options = self.placement.options
        if self._engine_name != "board":
            return 0.0
        if not self.attached:
            return _USUAL_SPEEDUP
        devices = self.attached.holding(workload.program)
        reasons = self.attached.why_not(workload.program).values()
        if not devices and options.engine == "board":
            raise DeviceError("; ".join(reasons))
        notes = (f"{'left out' if devices else 'ran on the CPU:'} {r}" for r in reasons)
        all_notes = tuple(dict.fromkeys([*options.notes, *notes]))
        options = replace(options, ports=options.ports if devices else (), notes=all_notes)
        self.placement = self.placement._replace(options=options)
        return sum(device.speedup(workload.program) for device in devices.values())

    def _engine(self, workload: Workload, speedup: float) -> Engine:
        options, observer = self.placement.options, self.observer
        if options.scheduler is not None:
            try:
                from rbmc.engines.cluster import ClusterEngine
            except ImportError as error:
                raise missing_extra(error, "a Dask cluster", "dask") from None
            request = request_of(options)
            return ClusterEngine(
                self.problem, request, workload, options.scheduler, options.engine, observer
            )
        fleet = None
        if self._engine_name in ("rtl", "board"):
            from rbmc.engines.fleet import Fleet  # the CPU's engines start sooner without the link

            if self.attached:
                devices, owns = self.attached.take(workload.program), not self.attached.lends
                fleet = Fleet(devices, workload.program, observer.warn, owns)
            else:
                fleet = Fleet.simulated(workload.program, observer)
        observer.stage(f"sampling on {self._engine_name}")
        # A named engine or a fixed plan compares a board with the twin, so it works alone.
        shares = fleet is not None and not (options.engine or options.plan)
        return LocalEngine(workload, options.workers, fleet, speedup if shares else None)

    def _outcome(self, rounds: Rounds, workload: Workload, stop: Stop | None) -> RunOutcome:
        options, pilots, layout = self.placement
        notes = [
            *notes_of(self.problem),
            *options.notes,
            *notes_on(tuning_of(self.problem).measure),
        ]
        if self.problem.controls and not tuning_of(self.problem).expansions:
            notes.append(
                "controls: are left out, as they serve no sensitivity, function or early exercise"
            )
        if layout.fallback_reason:
            wanted = "float32" if options.engine == "float32" else "the gateware's arithmetic"
            notes.append(f"ran on float64, not on {wanted}: {layout.fallback_reason}")
        arrays = arrays_of(self.problem, options.sensitivities)
        quantities = [quantity for array in arrays.values() for quantity in array.quantities]
        assessments = dict(zip(pilots, rounds.assess(), strict=True))
        assess = list(assessments.values()).__getitem__
        readings = {q: reader.read(assessments[q], assess) for q, reader in self._readers.items()}
        for reader in self._readers.values():
            reader.check_controls(assess)
        statuses = {
            q: QuantityStatus(assessments[q], schedule, readings.get(q))
            for q, schedule in self.schedules.items()
        }
        return RunOutcome(
            assessments,
            arrays,
            workload,
            not stop and all(status.converged for status in statuses.values()),
            self._engine_name,
            notes + convergence_notes(quantities, statuses, stop, options),
            self._readers,
            readings,
        )
