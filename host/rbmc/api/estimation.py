"""From a problem and its options to the result."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from rbmc.api.checkpoint.keeper import open_keeper
from rbmc.api.deadline import Deadline, OutOfTime
from rbmc.api.options import AUTO, Options, errors_of
from rbmc.api.preparation import with_plan
from rbmc.api.progress import ProgressLine
from rbmc.api.result import Result
from rbmc.api.run import Run
from rbmc.api.summary import RunOutcome, summarise, without_estimate
from rbmc.api.tolerances import errors_by_entry, tolerances
from rbmc.api.tuning import expander_of, placed, with_rules
from rbmc.mlmc.board_schedule import BoardSchedule
from rbmc.mlmc.observer import Observer
from rbmc.mlmc.scheduler import Adaptive, FixedPlan, Schedule
from rbmc.presentation import in_python_terms, with_arguments
from rbmc.problem.definition import Problem, check_is_problem, notes_of
from rbmc.schemes.quantities.arrays import arrays_of
from rbmc.schemes.quantities.quantity import Quantity

if TYPE_CHECKING:
    from rbmc.engines.attached import Attached

_MOST_REVISIONS = 3  # of an expansion that a run has found wanting


@in_python_terms()
def estimate(
    problem: Problem,
    *,
    rmse: float | str | Mapping[str, float | str] | None = None,
    sensitivities: str | Sequence[str] = (),
    samples: Sequence[int] | None = None,
    seed: int = 0,
    engine: str | None = None,
    port: str | Sequence[str] | None = None,
    workers: int | None = None,
    bits: int = 32,
    extra_bits: int = 0,
    schedule: str = "adaptive",
    max_time: float | None = None,
    checkpoint: str | PathLike[str] | None = None,
    scheduler: Any = None,
    tailored: str | PathLike[str] | None = None,
    baud: int | None = None,
    progress: bool = False,
) -> Result:
    """Estimate the expectation of `problem`.

    Args:
        rmse: The root mean square error to reach. By default, about a thousandth of the
            functional's standard deviation. A number is for all outputs, and "1%" is relative to
            each estimate. A mapping has errors by an output's name, a sensitivity's, or both, as in
            "call:S".
        sensitivities: Derivatives of each output: "S" is the first by that number, "S,S" the
            second, and "S,v" a mixed one. "all" is the first by every parameter, initial value and
            correlation, and a curve's name gives an array of those by its values.
        samples: Instead, the samples on levels 0, 1, ... Leading zeros skip levels.
        seed: The same seed gives the same digits.
        engine: "twin", "rtl", "board", "float64" or "float32". By default "board" if there is a
            port and "twin" if not, or "float64" for a problem that the gateware cannot hold, or
            "float32" for a system, a quantile, a rare event or early exercise.
        port: The port of a board, or several: a serial port, "tcp://HOST:PORT", "uio:PATH" for a
            core that is mapped into memory, or "auto" for the attached boards.
        workers: CPU threads; by default one for each core.
        bits: The random bits of each normal that the gateware draws for an SDE. "float32" takes
            16 at most, and a tailored lane 16, or else up to 12.
        extra_bits: Added to the paper's bit numbers for a Gaussian process.
        schedule: "adaptive"; "plain", which never uses quasi-Monte Carlo; or for a
            Gaussian process "paper", the levels and samples that the paper fixes for eps = rmse.
        max_time: Seconds after which to return the best estimate so far, not converged. If a
            few more bring none, it is NaN.
        checkpoint: A file that is saved as the run goes, and from which it continues.
        scheduler: The address of a Dask scheduler, or a Client, whose workers draw the samples.
        tailored: The file that describes a tailored lane, or "auto" for one that is made now even
            if a stock lane would do.
        baud: The speed of the serial ports, if their bitstream was built for another than usual.
        progress: Whether to show a bar, in a terminal or a notebook.

    Raises:
        InputError: The problem or an option is wrong.
        DeviceError: A board, its link, the simulator, the cluster or the disk failed.
    """
    check_is_problem(problem)
    options = Options(
        rmse=errors_of(rmse),
        sensitivities=listed(sensitivities),
        samples=samples,
        seed=seed,
        engine=engine,
        ports=[port] if isinstance(port, str) else port or (),
        workers=workers,
        bits=bits,
        extra_bits=extra_bits,
        schedule=schedule,
        max_time=max_time,
        checkpoint=checkpoint,
        scheduler=scheduler,
        tailored=tailored,
        baud=baud,
    )
    with observer_for(progress) as observer:
        return for_python(estimate_observed(problem, options, observer))


def observer_for(progress: bool) -> AbstractContextManager[Observer]:
    return ProgressLine(with_arguments) if progress else nullcontext(Observer())


def for_python(result: Result) -> Result:
    return replace(result, notes=tuple(map(with_arguments, result.notes)))


def listed(names: Any) -> tuple[str, ...]:
    several = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return () if names is None else tuple(several)


def estimate_observed(problem: Problem, options: Options, observer: Observer) -> Result:
    for note in notes_of(problem):
        observer.warn(note)
    observer.stage("looking at the problem")
    try:
        return summarise(_outcome(problem, options, observer))
    except OutOfTime:
        return without_estimate(arrays_of(problem, options.sensitivities), options)


@contextmanager
def _attached(options: Options, observer: Observer) -> Iterator["Attached | None"]:
    if not options.ports:
        yield None
        return
    from rbmc.engines.attached import Attached  # the CPU's engines start sooner without the link

    with closing(Attached(options.ports, observer.warn, options.baud)) as attached:
        yield attached


def _outcome(problem: Problem, options: Options, observer: Observer) -> RunOutcome:
    deadline = Deadline(options.max_time)
    arrays = arrays_of(problem, options.sensitivities)
    asked = tolerances(options.rmse, arrays)
    options = deadline.within(partial(with_plan, problem, options))
    if options.engine == "board" and not options.ports and options.scheduler is None:
        options = replace(options, ports=[AUTO])

    def run(problem: Problem) -> RunOutcome:
        placer, placement = deadline.within(partial(placed, problem, options, keeper, attached))
        adaptive = BoardSchedule if placement.options.on_boards else Adaptive
        schedules: dict[Quantity, Schedule] = {
            quantity: FixedPlan(options.plan) if options.plan else adaptive(error)
            for quantity, error in errors_by_entry(asked, arrays, placement.pilots).items()
        }
        run = Run(placer.problem, placer, placement, schedules, observer, deadline, attached)
        return run.complete(keeper)

    with open_keeper(options) as keeper, _attached(options, observer) as attached:
        if keeper.tuning:
            keeper.check_problem(problem)
            return run(problem)
        problem = deadline.within(partial(with_rules, problem, options))
        if not (expander := deadline.within(partial(expander_of, problem, options, deadline))):
            return run(problem)
        outcome = run(deadline.within(expander.settled))
        for _ in range(_MOST_REVISIONS * (not options.plan)):
            if deadline.has_passed or not expander.revise(outcome):
                break
            if attached:
                attached.close()  # the run has taken its boards
            outcome = run(deadline.within(expander.settled))
        return outcome
