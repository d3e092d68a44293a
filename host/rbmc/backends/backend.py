"""The one interface to low precision: single precision, stock lanes, tailored lanes, or none.

A back end is an arithmetic, set up for one problem. It says which levels it holds, what their steps
cost, and how to run a job. Whoever sets one up raises DoesNotFit if it cannot hold the problem.
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from rbmc.backends.sampler import Chunk, Sampler
from rbmc.backends.tailored.description import Description
from rbmc.errors import DoesNotFit
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Kind, Term
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import WORD_BITS, FloatArray
from rbmc_model.job import Draw

# The paths in double precision, chunk by chunk, and their low-precision values as [quantity, path].
PairedPaths = tuple[Iterable[Chunk], FloatArray]


def check_finite_tails(pilot: Pilot, coarsest: int) -> None:
    """Refuses a problem with NaN in the far tails, which low-precision normals would never
    reach."""
    if not pilot.finite_from(coarsest):
        raise DoesNotFit("the functional is not finite for paths far in the tails")


class Backend:
    """Draws the low-precision samples of a run, on the levels that it holds."""

    engines: ClassVar[tuple[str, ...]]  # those that run it, bit for bit alike; the first is a CPU's
    description: Description | None = None  # of the gateware, if that was made for the problem
    truncates_tails = False  # whether its normals always have too few bits to reach the far tails
    tables_per_level = False  # whether a device must be loaded anew for each level
    widenings = 0  # how often its ranges were widened after an overflow

    @property
    def normal_bits(self) -> int:
        """The random bits that a low-precision normal takes at most."""
        return WORD_BITS

    def holds(self, level: int, coupled: bool) -> bool:
        """Whether it has that level. Any other is sampled in double precision alone."""
        return False

    def step_costs(self, scheme: Scheme, speedup: float) -> tuple[float, float]:
        """Returns what a low-precision step costs on the engine and on the CPU, if a double's is 1.

        The `speedup` is that of the attached boards over the twin on all cores. Costs come from a
        fixed model, as measured ones would make the digits differ between runs.
        """
        return 1.0, 1.0

    def job_samples(self, scheme: Scheme, level: int) -> int:
        """How many low-precision samples make a job of some milliseconds."""
        raise NotImplementedError

    def run(self, sampler: Sampler, term: Term, draw: Draw) -> list[Moments]:
        """Runs a low-precision job on the CPU, and returns the moments of each quantity."""
        raise NotImplementedError

    def run_paired(self, sampler: Sampler, term: Term, draw: Draw) -> PairedPaths:
        """Runs the same paths in both precisions, for a correction."""
        raise NotImplementedError

    def to_json(self) -> Mapping[str, Any]:
        """What a checkpoint keeps of it, as a correction holds only for the same arithmetic."""
        return {}

    def costs(self, scheme: Scheme, speedup: float) -> dict[Kind, float]:
        """The cost of a step of each kind of term."""
        # Where a function reads whole paths, that takes the time, whatever the precision.
        low, on_host = (1.0, 1.0) if scheme.payoff_of_trace else self.step_costs(scheme, speedup)
        return {Kind.LOW_PRECISION: low, Kind.CORRECTION: 1 + on_host, Kind.EXACT: 1.0}
