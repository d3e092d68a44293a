"""Compiles a surveyed problem for an engine and runs it, again if its range proves too narrow."""

import math
import time
from contextlib import closing
from functools import partial

from rbmc.checkpoint.keeper import open_keeper
from rbmc.compiler.choice import compile_scheme
from rbmc.compiler.ranges import Ranges
from rbmc.compiler.tables import DoesNotFit
from rbmc.engines.choice import open_engine
from rbmc.errors import InputError
from rbmc.mlmc.ledger import Ledger
from rbmc.mlmc.pilot import Pilot
from rbmc.mlmc.runner import Runner
from rbmc.mlmc.scheduler import Schedule
from rbmc.mlmc.summary import Ending
from rbmc.mlmc.terms import RangeExceeded, Start
from rbmc.mlmc.workload import Layout, Workload
from rbmc.observer import Observer
from rbmc.options import Options
from rbmc.problem import Problem


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, after enough samples for an estimate."""

    def __init__(self, ending: Ending) -> None:
        super().__init__()
        self.ending = ending


def _lay_out(pilot: Pilot, options: Options, widenings: int) -> Layout:
    if options.coarsest is None:
        rmse = options.rmse or pilot.usual_rmse
        start = pilot.cheapest_start(rmse if options.schedule == "adaptive" else None)
    else:
        start = Start(options.coarsest)
    if options.engine == "float64":
        return Layout(start, None)
    try:
        program = compile_scheme(Ranges(pilot, start.level, widenings))
    except DoesNotFit as reason:
        return Layout(start, None, widenings, str(reason))
    if not options.plan:
        # A difference that drowns in the payoff's rounding costs less without the gateware.
        program = program.before(pilot.first_level_below(program.scale.unit**2 / 2))
    return Layout(start, program, widenings)


def _ending(runner: Runner, options: Options, stopped: str = "") -> Ending:
    assessment, layout = runner.assess(), runner.workload.layout
    notes = [f"ran on float64, not on the gateware's arithmetic: {layout.misfit}"]
    notes *= bool(layout.misfit)
    converged = not stopped and runner.schedule.converged(assessment)
    if stopped:
        notes.append(f"not converged: {stopped}")
        notes += ["the same command continues from the checkpoint"] * bool(options.checkpoint)
    elif not converged:
        notes.append(
            f"not converged: a bias of about {assessment.bias:.2g} is left on level "
            f"{assessment.levels[-1]}, the finest there is"
        )
    return Ending(assessment, converged, options.engine_for(layout.program is not None), notes)


def execute(
    problem: Problem, pilot: Pilot, schedule: Schedule, options: Options, observer: Observer
) -> Ending:
    deadline = time.monotonic() + (options.max_time or math.inf)
    with open_keeper(problem, pilot.scheme, options) as keeper:
        layout, ledger = keeper.load() or (_lay_out(pilot, options, 0), Ledger())
        while True:
            if layout.misfit and options.engine:
                raise InputError(
                    f"engine: the problem does not fit the gateware, as {layout.misfit}; "
                    "use float64"
                )
            workload = Workload(pilot.scheme, layout, int(options.seed))
            save = partial(keeper.save, layout, ledger)
            runner = Runner(workload, pilot, schedule, ledger, observer, partial(save, True))
            save()
            try:
                with closing(open_engine(problem, workload, options, observer)) as engine:
                    finished = runner.run(engine, deadline)
            except RangeExceeded:
                observer.warn("some paths left the tables' range; starting again with a wider one")
                layout, ledger = _lay_out(pilot, options, layout.widenings + 1), Ledger()
                continue
            except KeyboardInterrupt:
                if not runner.assess().levels:
                    raise
                raise Interrupted(_ending(runner, options, "interrupted")) from None
            finally:
                save()
            stopped = "" if finished else f"stopped after {options.max_time:g} s"
            return _ending(runner, options, stopped)
