"""What the stress test prints, and whether it passes."""

import math
from collections.abc import Sequence
from statistics import fmean, median

from .attempt import Outcome
from .catalog import FAMILIES

MOST_WRONG, FEWEST_CONVERGED = 0.01, 0.9
SLOW_SECONDS = 10

_HEADINGS = ("family", "problems", "converged", "wrong", "rms error / rmse", "median s", "total s")


def passes(outcomes: Sequence[Outcome]) -> bool:
    wrong = sum(outcome.wrong for outcome in outcomes)
    converged = sum(outcome.converged for outcome in outcomes)
    return wrong <= MOST_WRONG * len(outcomes) and converged >= FEWEST_CONVERGED * len(outcomes)


def complaint(outcome: Outcome) -> str | None:
    """One line, unless the problem was solved rightly and in good time."""
    if outcome.wrong:
        fault = "WRONG"
    elif not outcome.converged:
        fault = outcome.status
    elif outcome.seconds > SLOW_SECONDS:
        fault = "slow"
    else:
        return None
    trial = outcome.trial
    line = f"seed {trial.seed}, {trial.family}: {fault} after {outcome.seconds:.1f} s"
    if not math.isnan(outcome.estimate):
        line += f", {outcome.estimate:.7g} for {trial.case.truth:.7g}"
        line += f" ({outcome.error:+.1f} rmse)"
    return " ".join([line, *outcome.note.split()])


def table(outcomes: Sequence[Outcome]) -> str:
    groups = {name: [each for each in outcomes if each.trial.family == name] for name in FAMILIES}
    groups["all"] = list(outcomes)
    rows = [_HEADINGS, ("---",) * len(_HEADINGS)]
    rows += [_row(name, group) for name, group in groups.items() if group]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _row(name: str, outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    squares = [outcome.error**2 for outcome in outcomes if outcome.converged]
    seconds = [outcome.seconds for outcome in outcomes]
    return (
        name,
        str(len(outcomes)),
        str(len(squares)),
        str(sum(outcome.wrong for outcome in outcomes)),
        f"{math.sqrt(fmean(squares)):.2f}" if squares else "",
        f"{median(seconds):.1f}",
        f"{sum(seconds):.0f}",
    )
