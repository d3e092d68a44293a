"""Direct samples of a fine level: its payoff alone, with no coarse path subtracted.

They have two uses. Where fine and coarse paths diverge, as at a boundary or in a chaotic system,
the differences vary as much as the payoff. The estimate then starts from direct samples of a fine
level, and the levels below it are sampled only as evidence, to estimate the bias and its order.
And before a run counts as converged, a few direct samples in double precision check its estimate.

A correction here is that of the precision: double precision minus low precision, on the same paths.
"""

import math

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind, Term, TermMoments

# Each level's mean is sampled to a relative standard error that is enough to fit the order, but for
# at most a share of the estimate's cost. The second pair is for a better fit, if that is so cheap.
_EVIDENCE_ERRORS_AND_SHARES = ((1 / 7, 1 / 6), (1 / 40, 1 / 256))
_BEFORE_A_LEVEL = 3  # times that share, where mere noise would call for a further level
_CHECK_SHARE = 1 / 10  # of the run's cost
_FAR_TOO_PRECISE = 10  # a standard error this far below the rmse shows surplus samples
_CHECK_DEPTH, _AMPLE_PATHS = 4, 4096  # the check goes that many levels finer, given that many paths
_FEWEST_PATHS = 64


def _direct_effort(assessment: Assessment, level: int) -> float:
    """Predicts the effort of direct samples, from the fine payoffs of two levels' coupled ones."""
    hierarchy = assessment.hierarchy
    last_terms = (hierarchy.levels[n].plain[-1] for n in (level - 1, level))
    fine = [assessment.moments.get(term, TermMoments()).fine for term in last_terms]
    variance = max(Moments.of_parts(fine).variance, fine[-1].variance, hierarchy.payoff.variance)
    main, *corrections = hierarchy.direct[level].plain
    # Until it has samples, a correction varies about as much as that of the coupled level.
    known = (t if t in assessment.moments else t._replace(coupled=True) for t in corrections)
    sampled = tuple(term for term in known if term in assessment.moments)
    return math.sqrt(variance * hierarchy.cost(main)) + assessment.effort(sampled)


def cheapest_start(assessment: Assessment, std_error: float) -> tuple[int, float]:
    """Returns the level beyond the coarsest from which an estimate would cost least, and
    that cost."""
    efforts = {
        level: min(map(assessment.effort, estimators))
        for level, estimators in assessment.estimators.items()
    }
    totals = {
        start: _direct_effort(assessment, start) + sum(efforts[n] for n in efforts if n > start)
        for start in assessment.possible_starts
    }
    start = min(totals, key=totals.__getitem__)
    main, effort = assessment.hierarchy.direct[start].plain[0], totals[start] / std_error
    # However small the variance seems, there must be samples enough to meet a rare event.
    fewest = max(assessment.event_size(main) / std_error, _FEWEST_PATHS)
    return start, max(effort * effort, fewest * assessment.hierarchy.cost(main))


def evidence_targets(
    assessment: Assessment, cost: float, bias: float, missing: float = 0
) -> dict[Term, int]:
    """Returns the samples that resolve the means of as many coupled levels as can be afforded.

    The estimate now has this `cost`, which each `missing` level will double. No mean is resolved
    further than this `bias` needs: with those levels, or without them on the budget of the next.
    """
    hierarchy, targets = assessment.hierarchy, dict[Term, int]()
    is_noise = not any(assessment.means[level].significant for level in assessment.evidence_levels)
    growth = _BEFORE_A_LEVEL if missing and is_noise else 2 ** min(missing, 1)
    ends = ((missing, cost * 2**missing), (0, cost * growth))
    for level in assessment.evidence_levels:
        mean, terms = assessment.means[level], hierarchy.levels[level].plain
        tolerable = bias * 2 ** (hierarchy.weak_order * (assessment.levels[-1] - level))
        effort = assessment.effort(terms)
        error = min(
            max(
                precision * max(abs(mean.value), tolerable * 2 ** (hierarchy.weak_order * further)),
                effort / math.sqrt(share * budget),
            )
            for precision, share in _EVIDENCE_ERRORS_AND_SHARES
            for further, budget in ends
        )
        if mean.error > math.sqrt(2) * error:  # or else it is not worth a round
            targets |= {t: math.ceil(n) for t, n in assessment.samples_for(terms, error).items()}
    return targets


def samples_for_check(assessment: Assessment, rmse: float, cost: float) -> dict[Term, int]:
    """Returns the samples of the check that a run of this `cost` needs, if it can have one."""
    hierarchy, last = assessment.hierarchy, assessment.levels[-1]
    if assessment.check or last not in hierarchy.direct:
        return {}
    # A checkpoint may hold far more samples than this rmse needs. Those do not count.
    needed = min(_FAR_TOO_PRECISE * assessment.std_error / rmse or 1, 1) ** 2
    budget = _CHECK_SHARE * needed * cost
    # The check goes beyond the finest level only where levels halve the time step.
    deepest = min(last + _CHECK_DEPTH * hierarchy.halves_time_steps, hierarchy.finest)
    terms = [Term(level, False, Kind.EXACT) for level in range(last, deepest + 1)]
    term = max([terms[0], *(t for t in terms if _AMPLE_PATHS * hierarchy.cost(t) <= budget)])
    paths = int(budget / hierarchy.cost(term))
    return {term: paths} if paths >= _FEWEST_PATHS else {}
