"""What a run returns. `rbmc run --json` prints the same fields."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Level:
    """What a run found on one level."""

    level: int
    samples: int
    mean: float  # of fine minus coarse, or of the payoff on the first level; corrected
    variance: (
        float  # of one sample; with Sobol points, the samples times the variance of their mean
    )
    kurtosis: float  # from the samples in double precision; NaN if they did not vary
    correction: float  # the part of the mean that removes the error of the low precision
    correction_samples: int
    stratified: bool  # whether Sobol points carry most of its weight


@dataclass(frozen=True)
class Estimate:
    """A value with its error bar."""

    estimate: float
    std_error: float
    bias: float
    rmse: float


@dataclass(frozen=True)
class Output(Estimate):
    """The estimate of one output, with those of its derivatives."""

    sensitivities: Mapping[str, Estimate] = field(hash=False)


@dataclass(frozen=True)
class Result:
    """The answer of a run. Its estimate and levels are those of the first output."""

    estimate: float
    std_error: float
    bias: float  # an estimate of its size
    rmse: float  # of the standard error and the bias together
    converged: bool  # all requested errors were reached, or the fixed plan completed
    engine: str
    seed: int
    random_bits: int
    steps: int  # fine and coarse, of all terms
    levels: tuple[Level, ...]
    notes: tuple[str, ...]  # what a reader of the estimate should know
    outputs: Mapping[str, Output] = field(default_factory=dict, hash=False)
    sensitivities: Mapping[str, Estimate] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Returns the data that `--json` prints."""
        return plain_data(self)


def plain_data(record: Any) -> dict[str, Any]:
    """Turns a dataclass into data for JSON, which has None in place of NaN and infinity."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(value)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return asdict(record, dict_factory=lambda items: {key: plain(value) for key, value in items})
