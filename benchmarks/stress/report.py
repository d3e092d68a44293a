"""What the stress test prints and keeps, and whether it passes."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean, median

from .attempt import Outcome
from .catalog import ALL_FAMILIES
from .transformations import TRANSFORMATIONS

MOST_WRONG, FEWEST_CONVERGED = 4 / 2000, 0.9
FEWEST_FOR_A_MEAN = 10  # runs; the mean of fewer right ones can be off by one rmse
SLOW_SECONDS = 10

_HEADINGS = ("problems", "converged", "wrong", "mean error", "rms error", "median s", "total s")


def read_outcomes(path: Path) -> list[Outcome]:
    lines = path.read_text().splitlines() if path.exists() else []
    return [Outcome(**json.loads(line)) for line in lines]


def append_outcome(path: Path, outcome: Outcome) -> None:
    with path.open("a") as file:
        file.write(json.dumps(outcome._asdict()) + "\n")


def _groups(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    groups = {name: [o for o in outcomes if o.family == name] for name in ALL_FAMILIES}
    for name in TRANSFORMATIONS:
        groups[f"transformation: {name}"] = [o for o in outcomes if o.transformation == name]
    return {name: group for name, group in {**groups, "all": list(outcomes)}.items() if group}


def _errors(outcomes: Sequence[Outcome]) -> list[float]:
    return [outcome.error for outcome in outcomes if outcome.converged]


def failures(outcomes: Sequence[Outcome]) -> list[str]:
    """Returns the reasons for which the test fails."""
    reasons, count = [], len(outcomes)
    if (wrong := sum(outcome.wrong for outcome in outcomes)) > MOST_WRONG * count:
        reasons.append(f"{wrong} of {count} are converged and wrong")
    if (converged := len(_errors(outcomes))) < FEWEST_CONVERGED * count:
        reasons.append(f"only {converged} of {count} converge")
    for name, group in _groups(outcomes).items():
        if len(errors := _errors(group)) >= FEWEST_FOR_A_MEAN and not abs(fmean(errors)) <= 1:
            reasons.append(f"{name} has a mean error of {fmean(errors):+.2f} rmse")
    return reasons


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
    kind = ", ".join(filter(None, [outcome.family, outcome.transformation]))
    line = f"seed {outcome.seed}, {kind}: {fault} after {outcome.seconds:.1f} s"
    if not math.isnan(outcome.estimate):
        line += f", {outcome.estimate:.7g} for {outcome.truth:.7g} ({outcome.error:+.1f} rmse)"
    return " ".join([line, *outcome.note.split()])


def table(outcomes: Sequence[Outcome]) -> str:
    """Its errors are those of the converged runs, in units of the requested rmse."""
    rows = [("family", *_HEADINGS), ("---",) * (1 + len(_HEADINGS))]
    rows += [_row(name, group) for name, group in _groups(outcomes).items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _row(name: str, outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    errors, seconds = _errors(outcomes), [outcome.seconds for outcome in outcomes]
    return (
        name,
        str(len(outcomes)),
        str(len(errors)),
        str(sum(outcome.wrong for outcome in outcomes)),
        f"{fmean(errors):+.2f}" if errors else "",
        f"{math.sqrt(fmean(error**2 for error in errors)):.2f}" if errors else "",
        f"{median(seconds):.1f}",
        f"{sum(seconds):.0f}",
    )
