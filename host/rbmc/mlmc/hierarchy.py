"""All that is known of a problem's levels before a run samples them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from rbmc.mlmc.findings import Finding
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Estimator, Kind, Term

_QMC_COST = 1.25  # times that of random points: scrambling and Brownian bridges come on top


@dataclass(frozen=True)
class LevelSpec:
    """How one level is sampled, and what a path of it takes."""

    plain: Estimator  # the terms of plain Monte Carlo
    steps: int  # of one path, fine and coarse together
    fine_steps: int
    most_points: int = 1  # in a Sobol set; 1 if the level is not to use them
    # How much one path may differ from the others, in a rare event that all samples missed.
    event_sizes: Mapping[Kind, float] = field(default_factory=dict)
    qmc_event_size: float = 0.0
    beside_lanes: Estimator = ()  # the host's terms, if the plain ones are those of lanes


@dataclass(frozen=True)
class Hierarchy:
    """The levels of one quantity, as the schedule sees them."""

    levels: Mapping[int, LevelSpec]  # from the coarsest level to the finest
    costs: Mapping[Kind, float]  # of a step
    job_samples: Callable[[Term], int]
    weak_order: float  # by theory, the bias falls by 2^weak_order from a level to the next
    # From the pilot, which enters no estimate: the payoff, and the differences from level 0 on.
    payoff: Moments
    differences: tuple[Moments, ...]
    rare_events: bool = False  # whether they carry much of the payoff
    spare_levels: int = 0  # beyond the fewest, to be sampled if that is cheap
    findings: Sequence[Finding] = ()
    # The levels after the coarsest without a coarse path, if the run may sample them so.
    direct: Mapping[int, LevelSpec] = field(default_factory=dict)
    # Whether levels differ in nothing but that, so that the bias goes as a power of the step.
    halves_time_steps: bool = False
    # A fixed plan, or a run that an earlier release finished, keeps the bias that was released.
    is_fixed: bool = False
    costs_beside_lanes: Mapping[Kind, float] = field(default_factory=dict)
    least_work_for_points: float = 0.0  # that must be left on a level for a trial of point sets

    @property
    def coarsest(self) -> int:
        return min(self.levels)

    @property
    def finest(self) -> int:
        """The last level that exists. If that is level 0, there is no discretisation bias."""
        return max(self.levels)

    @property
    def first_resolved(self) -> int:
        return max((finding.first_resolved for finding in self.findings), default=0)

    def hidden_bias(self, level: int) -> float:
        """The bias of a run that ends on this level, whatever its means say."""
        return max((finding.bias(level) for finding in self.findings), default=0.0)

    def spec(self, term: Term) -> LevelSpec:
        is_direct = not term.coupled and term.level in self.direct
        return (self.direct if is_direct else self.levels)[term.level]

    def steps(self, term: Term) -> int:
        """The time steps that one sample of the term takes."""
        return term.points * self.spec(term).steps

    def cost(self, term: Term) -> float:
        """What one sample of the term costs, in steps of double precision."""
        costs = self.costs_beside_lanes if term.beside_lanes else self.costs
        return costs[term.kind] * (_QMC_COST if term.is_qmc else 1) * self.steps(term)

    def event_size(self, term: Term) -> float:
        """How far a rare event that no sample has met would move one sample of the term."""
        spec = self.spec(term)
        size = spec.qmc_event_size if term.is_qmc else spec.event_sizes.get(term.kind, 0.0)
        return size / term.points
