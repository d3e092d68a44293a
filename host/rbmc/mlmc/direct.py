"""Direct samples of a fine level: its payoff alone, with no coarse path subtracted.

They serve twice. Where fine and coarse paths part, as at a boundary or in a chaotic system,
the differences vary as much as the payoff. The estimate then starts from direct samples of a fine
level, and the levels below it are sampled only as evidence of the bias. And before a run counts as
converged, a few direct samples in double precision check its estimate.
"""

import math

from rbmc.mlmc.assessment import Assessment
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Estimator, Kind, Term, TermMoments

_EVIDENCE_SHARE = 1 / 6  # of the estimate's cost, for one level; two or three take that much
_EVIDENCE_ERROR = 1 / 7  # of a level's mean: enough to fit the order
_SMALL_SHARE, _SMALL_ERROR = 1 / 256, 1 / 40  # a cheap level is resolved further, for a better fit
_EVIDENCE_GROWTH = 4  # in a round, as each may change what is needed
_CHECK_SHARE = 1 / 10  # of the run's cost
_FAR_TOO_PRECISE = 10  # the rmse over the standard error
_CHECK_DEPTH = 4  # levels beyond the estimate's finest, if so many paths can be afforded there:
_AMPLE_PATHS, _FEWEST_PATHS = 4096, 64


def _effort(assessment: Assessment, terms: Estimator) -> float:
    return sum(math.sqrt(assessment.variance(t) * assessment.hierarchy.cost(t)) for t in terms)


def _direct_effort(assessment: Assessment, level: int) -> float:
    """Predicts it from the fine payoffs that the coupled samples of two levels have seen."""
    hierarchy = assessment.hierarchy
    last_terms = (hierarchy.levels[n].plain[-1] for n in (level - 1, level))
    fine = [assessment.moments.get(term, TermMoments()).fine for term in last_terms]
    variance = max(Moments.of_parts(fine).variance, fine[-1].variance, hierarchy.payoff.variance)
    main, *corrections = hierarchy.direct[level].plain
    # A correction varies about as much as that of the coupled level.
    coupled = tuple(term._replace(coupled=True) for term in corrections)
    sampled = tuple(term for term in coupled if term in assessment.moments)
    return math.sqrt(variance * hierarchy.cost(main)) + _effort(assessment, sampled)


def cheapest_start(assessment: Assessment, std_error: float) -> tuple[int, float]:
    """Returns the level beyond the coarsest from which an estimate would cost least, and
    that cost."""
    efforts = {
        level: min(_effort(assessment, terms) for terms in estimators)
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


def evidence_targets(assessment: Assessment, cost: float, bias: float) -> dict[Term, int]:
    """Returns the samples that resolve the means of as many coupled levels as can be afforded.

    The estimate will have this `cost`. No mean is resolved further than this `bias` needs.
    """
    hierarchy, targets = assessment.hierarchy, {}
    for level in assessment.evidence_levels:
        mean, terms = assessment.means[level], hierarchy.levels[level].plain
        tolerable = bias * 2 ** (hierarchy.weak_order * (assessment.levels[-1] - level))
        effort = _effort(assessment, terms)
        size = max(abs(mean.value), tolerable)
        error = min(
            max(precision * size, effort / math.sqrt(share * cost))
            for precision, share in (
                (_EVIDENCE_ERROR, _EVIDENCE_SHARE),
                (_SMALL_ERROR, _SMALL_SHARE),
            )
        )
        if mean.error > math.sqrt(2) * error:  # or else it is not worth a round
            for term in terms:
                share = math.sqrt(assessment.variance(term) / hierarchy.cost(term))
                most = _EVIDENCE_GROWTH * assessment.samples(term)
                targets[term] = math.ceil(min(effort * share / error / error, most))
    return targets


def check_samples(assessment: Assessment, rmse: float) -> dict[Term, int]:
    """Returns the samples of the check that a finished estimate still needs, if it can have one."""
    hierarchy, last = assessment.hierarchy, assessment.levels[-1]
    if assessment.check or last not in hierarchy.direct:
        return {}
    # A checkpoint may hold far more samples than this rmse needs. Those do not count.
    needed = min(_FAR_TOO_PRECISE * assessment.std_error / rmse or 1, 1) ** 2
    budget = _CHECK_SHARE * needed * assessment.cost
    deepest = min(last + _CHECK_DEPTH * hierarchy.halves_time_steps, hierarchy.finest)
    terms = [Term(level, False, Kind.EXACT) for level in range(last, deepest + 1)]
    term = max([terms[0], *(t for t in terms if _AMPLE_PATHS * hierarchy.cost(t) <= budget)])
    paths = int(budget / hierarchy.cost(term))
    return {term: paths} if paths >= _FEWEST_PATHS else {}
