"""Changes a problem's measure where its pilot finds that a few paths carry a mean."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import cast

import numpy as np

from rbmc.backends.bundle_sampler import sampler_for
from rbmc.backends.piloting import pilots_of
from rbmc.graph.tilting import Excursion, Measure
from rbmc.mlmc.scheduler import BIAS_SHARE
from rbmc.problem.definition import Problem, scope_of, sweeps_of, tuned, tuning_of
from rbmc.problem.outputs.estimand import AUXILIARY
from rbmc.schemes.choice import Request
from rbmc.schemes.probing.coarsest_level import coarsest_level, effort
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.probing.probes import boundary_bias, infinite_variance, may_have_heavy_tails
from rbmc.schemes.probing.rare_events import has_narrow_window
from rbmc.schemes.quantities.bundle import Bundle
from rbmc.schemes.quantities.quantity import Quantity
from rbmc.schemes.scheme import PAYOFF

_RARE = 200  # the mean square over the squared mean, which for a chance is its inverse
_DEFAULT_SHARE = 1e-3  # of the deviation, for the error of a run that names none
_FAR_LONGER = 16  # as weights slow the other outputs down, and spoil their point sets
_CHEAP_STEPS = 1 << 26  # take less time than learning a measure does


def _is_rare(pilot: Pilot) -> bool:
    """Whether a few of the pilot's paths carry its mean, or none does."""
    payoffs = pilot.outcomes[0][PAYOFF]
    if not (sizes := np.abs(payoffs - np.median(payoffs))).any():
        return pilot.event_sizes.rare(pilot.depth, coupled=False) > 0
    sizes = sizes / sizes.max()
    return bool(np.mean(sizes * sizes) > _RARE * sizes.mean() ** 2)


def _plain_steps(pilot: Pilot, rmse: float | None) -> float:
    """Estimates what plain samples take for an absolute error. A rare event's default is
    relative."""
    if not (error := rmse or pilot.deviation * _DEFAULT_SHARE * (not _is_rare(pilot))):
        return math.inf if _is_rare(pilot) else 0.0
    coarsest = coarsest_level(pilot)
    steps = float(np.square(effort(pilot, coarsest) / error))
    if _is_rare(pilot):  # one more event may be as common as one of the pilot's paths
        size = pilot.event_sizes.rare(pilot.depth, False) / error
        steps += size * pilot.scheme.steps(pilot.depth, False)
        steps += size * size / pilot.payoff.samples * pilot.scheme.steps(coarsest + 1, True)
    return steps


def _needs_measure(pilots: Mapping[str, Pilot], rare: Collection[str], rmse: float | None) -> bool:
    """Whether the rare outputs would take far longer than the others, or never converge."""
    steps = {name: _plain_steps(pilot, rmse) for name, pilot in pilots.items()}
    others = max((steps[name] for name in steps if name not in rare), default=0)
    if not all(steps[name] < max(_CHEAP_STEPS, _FAR_LONGER * others) for name in rare):
        return True
    findings = ((infinite_variance(pilots[n]), rmse or pilots[n].default_rmse) for n in rare)
    return any(f and (f.unbounded or f.bias(0) > BIAS_SHARE * error) for f, error in findings)


def _outputs(pilots: Mapping[Quantity, Pilot]) -> dict[str, Pilot]:
    return {q.output: pilots[q] for q in pilots if not (q.sensitivity or AUXILIARY in q.output)}


def _rare(pilots: Mapping[Quantity, Pilot]) -> dict[str, Pilot]:
    return {n: p for n, p in _outputs(pilots).items() if _is_rare(p) or may_have_heavy_tails(p)}


def _measure(problem: Problem, rare: Iterable[Pilot]) -> Measure | str:
    """Returns a measure for the problem, or else why there is none."""
    from rbmc.schemes.importance.choice import Learner  # other runs start sooner without it

    # Under another measure, no probe would tell of these any more.
    if any(has_narrow_window(p.scheme, *p.outcomes) or boundary_bias(p) for p in rare):
        return "its payoff has a narrow window, or a threshold close to a boundary"
    if sweeps_of(problem).of_process(scope_of(problem)):
        return "a sweep changes its process; run each value alone"
    pilots = pilots_of(problem, Request(bundled=True))
    bundle, names = cast(Bundle, next(iter(pilots.values())).scheme), list(_rare(pilots))
    if bundle.joint or bundle.members.groups[1:]:
        return "its outputs are not those of one graph; run fewer at a time"
    if bundle.members.in_distances or not bundle.members.main.tiltable_streams:
        return "it has jumps, a moving boundary, or needs whole paths of a Gaussian process"
    (group,), by_output = bundle.members.groups, {q.output: pilot for q, pilot in pilots.items()}
    is_heavy = any(may_have_heavy_tails(by_output[name]) for name in names)
    member = bundle.members((), group)
    measure = (
        Learner(member, group, by_output, names, sampler_for).measure(is_heavy) if names else None
    )
    return measure or "no drift of the noises was found that makes those paths common"


@np.errstate(all="ignore")
def tilted(
    problem: Problem,
    pilots: Mapping[Quantity, Pilot],
    rmse: float | None = None,
    warn: Callable[[str], None] = lambda note: None,
) -> Problem:
    """Returns the problem under a better measure if it needs one for this absolute error, or for a
    relative one, and one is found. Otherwise it returns the problem itself."""
    rare = _rare(pilots)
    if not (rare and _needs_measure(_outputs(pilots), rare, rmse)):
        return problem
    if isinstance(measure := _measure(problem, rare.values()), Measure):
        return tuned(problem, tuning_of(problem)._replace(measure=measure))
    if any(map(_is_rare, rare.values())):
        warn(f"few paths may carry the mean, but there is no importance sampling, as {measure}")
    return problem


def notes_on(measure: Measure | None) -> Iterator[str]:
    if measure is None:
        return
    count = len(measure.components)
    drifts = f"a mixture of {count} drifts" if count > 1 else "a drift"
    if any(isinstance(component, Excursion) for component in measure.components):
        drifts += " at a random time"
    how = (
        f"{measure.numeraire.removeprefix('state ')} as numeraire" if measure.numeraire else drifts
    )
    yield f"few paths carry the mean, so paths are drawn with {how}, and weighted"
