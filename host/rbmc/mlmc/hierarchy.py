"""All that is known of a problem's levels before a run samples them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Estimator, Kind, Term


@dataclass(frozen=True)
class LevelSpec:
    """One level."""

    plain: Estimator
    steps: int  # of one path, fine and coarse together
    fine_steps: int
    most_points: int = 1  # in a stratified sample; 1 if the level is not to be stratified
    # How much one path may differ from the others, in an event that a term's samples all missed.
    unseen: Mapping[Kind, float] | None = None
    hidden_bias: float = 0.0  # of a run that ends here, whatever its means say


@dataclass(frozen=True)
class Hierarchy:
    levels: Mapping[int, LevelSpec]  # from the coarsest level to the finest
    costs: Mapping[Kind, float]  # of a step
    job_samples: Callable[[Term], int]
    weak_order: float  # by theory, the bias falls by 2^weak_order from a level to the next
    # From the pilot, which enters no estimate: the payoff, and the differences from level 0 on.
    payoff: Moments
    differences: tuple[Moments, ...]
    rare_events: bool = False  # whether they carry much of the payoff
    first_resolved: int = 0  # levels before it can agree, and all be wrong
    spare_levels: int = 0  # beyond the fewest, to be looked at if that is cheap
    # The size of an error that no level and no sample shows, and whether it may be any larger.
    hidden_error: float = 0.0
    boundless: bool = False

    @property
    def coarsest(self) -> int:
        return min(self.levels)

    @property
    def finest(self) -> int:
        """If it is level 0, there is no bias."""
        return max(self.levels)

    def steps(self, term: Term) -> int:
        """In one sample."""
        return term.points * self.levels[term.level].steps

    def cost(self, term: Term) -> float:
        """Of one sample."""
        return self.costs[term.kind] * self.steps(term)

    def unseen(self, term: Term) -> float:
        """What such an event would do to the sample that it is in."""
        return (self.levels[term.level].unseen or {}).get(term.kind, 0.0) / term.points
