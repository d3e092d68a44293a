"""From a run's options and its pilot to the levels as the schedule sees them."""

import dataclasses
from collections.abc import Sequence
from functools import partial

from rbmc.api.options import LANE_ENGINES, Options
from rbmc.api.placement import Placement
from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.sampler import Sampler
from rbmc.engines.workload import Workload
from rbmc.mlmc.findings import Finding
from rbmc.mlmc.hierarchy import Hierarchy, LevelSpec
from rbmc.mlmc.terms import Kind
from rbmc.problem.definition import Problem
from rbmc.schemes.choice import Request, paper_plan
from rbmc.schemes.probing.pilot import Pilot
from rbmc_model.formats import WORD_BITS

_SPARE_LEVELS = 3  # for a scheme whose first means may pass through zero
# A quantile's point sets have a cautious error bar and overshoot, so short runs do without them.
_LEAST_WORK_FOR_THRESHOLDS = 1 << 24


def with_plan(problem: Problem, options: Options) -> Options:
    """Turns the paper's schedule into the fixed plan that it is."""
    if options.schedule != "paper":
        return options
    plan = paper_plan(problem, min(options.rmses))
    return dataclasses.replace(options, schedule="adaptive", rmse=None, samples=plan)


def request_of(options: Options) -> Request:
    """What the options ask of the scheme."""
    return Request(
        int(options.extra_bits),
        options.levels,
        fixed=bool(options.plan),
        prefers_stock=bool(options.plan) or options.engine in LANE_ENGINES,
        rmse=options.least_absolute_rmse,
        sensitivities=tuple(options.sensitivities),
    )


def workload_of(placement: Placement) -> Workload:
    options, scheme, source = placement.options, placement.pilot.scheme, placement.pilot.source
    # The pilot's sampler has built the graphs of the first levels already.
    sampler = source if type(source) is Sampler and source.scheme is scheme else sampler_for(scheme)
    return Workload(sampler, placement.layout, int(options.seed), bool(options.plan))


def _level_spec(
    pilot: Pilot, workload: Workload, options: Options, level: int, coupled: bool
) -> LevelSpec:
    backend, coarsest, adaptive = workload.backend, workload.layout.coarsest, not options.plan
    rare = pilot.event_sizes.rare(level, coupled, adaptive and not workload.layout.is_closed)
    event_sizes = {Kind.LOW_PRECISION: rare, Kind.EXACT: rare}
    if backend.truncates_tails or (adaptive and backend.normal_bits < WORD_BITS):
        # Few bits cut off the tails, which only the correction can then meet.
        event_sizes[Kind.CORRECTION] = max(rare, pilot.event_sizes.deviation(level, coupled))
    elif adaptive and pilot.has_window:
        event_sizes[Kind.CORRECTION] = rare  # it may lie between the points of a table, too
    # With the few paths of point sets, a functional that is undefined in the tails might pass.
    allows_qmc = options.schedule == "adaptive" and pilot.finite_from(coarsest)
    jump = 0 if workload.layout.is_closed else pilot.event_sizes.jump(level, coupled)
    return LevelSpec(
        plain=workload.terms(level, coupled),
        beside_lanes=next(iter(workload.corrected(level, coupled)[1:]), ()),
        steps=pilot.scheme.steps(level, coupled),
        fine_steps=pilot.scheme.steps(level, False),
        most_points=workload.most_points(level) if allows_qmc else 1,
        event_sizes=event_sizes,
        # Point sets are so precise that a smaller event matters too, such as a jump in one stratum.
        qmc_event_size=max(rare, pilot.event_sizes.tail_excess(level, coupled), jump),
    )


def hierarchy_of(
    pilot: Pilot,
    findings: Sequence[Finding],
    workload: Workload,
    options: Options,
    speedup: float,
    has_summaries: bool = False,
) -> Hierarchy:
    """The levels of the pilot's quantity. The `speedup` is the boards' over all cores."""
    scheme = pilot.scheme
    levels = range(workload.layout.coarsest, scheme.finest + 1)
    spec = partial(_level_spec, pilot, workload, options)
    may_add_terms = not (options.plan or workload.layout.is_closed)
    spares = not (scheme.regular_means or scheme.large or options.sensitivities)
    return Hierarchy(
        levels={level: spec(level, level > levels.start) for level in levels},
        direct={level: spec(level, False) for level in levels[1:] if may_add_terms},
        halves_time_steps=may_add_terms and scheme.halves_time_steps,
        is_fixed=not may_add_terms,
        costs=workload.backend.costs(scheme, speedup),
        costs_beside_lanes=workload.layout.beside_lanes.costs(scheme, speedup),
        job_samples=workload.job_samples,
        weak_order=scheme.weak_order,
        payoff=pilot.payoff,
        differences=tuple(map(pilot.difference, range(pilot.depth + 1))),
        rare_events=pilot.event_sizes.rare(pilot.depth, coupled=False) > 0 and scheme.growth == 1,
        spare_levels=_SPARE_LEVELS * spares,
        findings=findings,
        least_work_for_points=_LEAST_WORK_FOR_THRESHOLDS * has_summaries,
    )
