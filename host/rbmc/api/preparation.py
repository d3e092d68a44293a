"""From a problem and its options to a layout, and to the levels as the scheduler sees them."""

import dataclasses

from rbmc.api.options import Options
from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.stock.choice import compile_scheme
from rbmc.backends.stock.ranges import Ranges
from rbmc.backends.stock.tables import DoesNotFit
from rbmc.engines.costs import costs_of
from rbmc.engines.workload import Layout, Workload
from rbmc.mlmc.hierarchy import Hierarchy, LevelSpec
from rbmc.mlmc.terms import Kind
from rbmc.problem.definition import Problem
from rbmc.schemes.choice import Request, paper_plan
from rbmc.schemes.probing.obstacles import Obstacle
from rbmc.schemes.probing.pilot import Pilot
from rbmc_model.formats import WORD_BITS

_SPARE_LEVELS = 3  # for a scheme whose first means may pass through zero


def with_plan(problem: Problem, options: Options) -> Options:
    """The paper's schedule is a fixed plan."""
    if options.schedule != "paper":
        return options
    plan = paper_plan(problem, min(options.rmses))
    return dataclasses.replace(options, schedule="adaptive", rmse=None, samples=plan)


def request_of(options: Options) -> Request:
    fixed = bool(options.plan)
    released = fixed or options.engine in ("twin", "rtl", "board")
    return Request(
        int(options.extra_bits),
        options.levels,
        fixed,
        released,
        rmse=min(options.rmses, default=None),
        sensitivities=tuple(options.sensitivities),
    )


def lay_out(pilot: Pilot, options: Options, widenings: int = 0) -> Layout:
    coarsest = options.levels[0] if options.levels else pilot.cheapest_start()
    if options.engine == "float64":
        return Layout(coarsest)
    try:
        if not pilot.finite_from(coarsest):  # a narrow arithmetic would hide such paths
            raise DoesNotFit("the functional is not finite for paths far in the tails")
        if options.engine == "float32":
            return Layout(coarsest, single=True)
        program = compile_scheme(Ranges(pilot, coarsest, widenings), int(options.bits))
    except DoesNotFit as reason:
        return Layout(coarsest, widenings=widenings, misfit=str(reason))
    if not options.plan:
        # A difference that drowns in the payoff's rounding costs less without the gateware.
        program = program.before(pilot.first_level_below(program.scale.unit**2 / 2))
    return Layout(coarsest, program, widenings=widenings)


def engine_name(layout: Layout, options: Options) -> str:
    if layout.program is None:
        return "float32" if layout.single else "float64"
    return options.engine or ("board" if options.ports else "twin")


def workload_of(pilot: Pilot, layout: Layout, options: Options) -> Workload:
    sampler = sampler_for(pilot.scheme)
    return Workload(sampler, layout, int(options.seed), int(options.bits), bool(options.plan))


def _unseen(pilot: Pilot, workload: Workload, level: int, adaptive: bool) -> dict[Kind, float]:
    coupled = level > workload.layout.coarsest
    rare = pilot.rare_size(level, coupled)
    unseen = {Kind.LOW_PRECISION: rare, Kind.EXACT: rare}
    # Point sets are so precise that a smaller event matters too, such as a jump within one stratum.
    unseen[Kind.QMC] = max(rare, pilot.unusual_size(level, coupled))
    few_bits = workload.layout.single or workload.is_tailored
    if few_bits or (adaptive and workload.normal_bits < WORD_BITS):
        # Few bits cut off the tails, which only the correction can then meet.
        unseen[Kind.CORRECTION] = max(rare, pilot.usual_size(level, coupled))
    elif adaptive and pilot.has_window:
        unseen[Kind.CORRECTION] = rare  # it may lie between the points of a table, too
    return unseen


def hierarchy_of(
    pilot: Pilot, obstacle: Obstacle | None, workload: Workload, options: Options, speedup: float
) -> Hierarchy:
    """The `speedup` is that of the boards over one core."""
    scheme, coarsest = pilot.scheme, workload.layout.coarsest
    # With the few paths of point sets, a functional that is undefined in the tails might pass.
    stratifies = options.schedule == "adaptive" and pilot.finite_from(coarsest)
    levels = {
        level: LevelSpec(
            plain=workload.terms(level),
            steps=scheme.steps(level, level > coarsest),
            fine_steps=scheme.steps(level, False),
            most_points=workload.most_points(level) if stratifies else 1,
            unseen=_unseen(pilot, workload, level, adaptive=not options.plan),
            hidden_bias=float(pilot.hidden_biases[level]),
        )
        for level in range(coarsest, scheme.finest + 1)
    }
    engine = "float64" if scheme.settle else engine_name(workload.layout, options)
    return Hierarchy(
        levels=levels,
        costs=costs_of(engine, speedup if workload.is_tailored else None),
        job_samples=workload.job_samples,
        weak_order=scheme.weak_order,
        payoff=pilot.payoff,
        differences=tuple(map(pilot.difference, range(pilot.depth + 1))),
        rare_events=pilot.rare_size(pilot.depth, coupled=False) > 0 and scheme.growth == 1,
        first_resolved=pilot.first_resolved,
        spare_levels=0 if scheme.orderly or options.sensitivities else _SPARE_LEVELS,
        hidden_error=obstacle.size if obstacle else 0.0,
        boundless=obstacle is not None and not obstacle.bounded,
    )
