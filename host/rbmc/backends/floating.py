"""The back ends of the CPU alone: single and double precision in machine code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rbmc.backends.backend import Backend, PairedPaths, check_finite_tails
from rbmc.backends.native.words import HALF_WORD_BITS, HalfWords, Lengthened
from rbmc.backends.sampler import Sampler
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Term
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import INTERLEAVE, WORD_BITS
from rbmc_model.job import Draw

_JOB_STEPS = 1 << 24
_STEP_COST, _PRECISE_STEP_COST = 0.12, 0.14  # rounded from docs/performance.md


@dataclass(frozen=True)
class Float32(Backend):
    """Single precision, with normals from half a random word."""

    bits: int = WORD_BITS  # that the user allows a normal
    revised: bool = False  # whether it has the faster arithmetic, and not that of release 9888650
    precise: bool = False  # whether it has the finer normals, for a payoff that jumps
    engines = ("float32",)
    truncates_tails = True

    @classmethod
    def of(cls, pilot: Pilot, coarsest: int, bits: int, fixed: bool) -> "Float32":
        """A `fixed` plan keeps its released digits."""
        check_finite_tails(pilot, coarsest)
        return cls(bits, revised=not fixed, precise=not fixed and pilot.scheme.is_discontinuous)

    @property
    def _words(self) -> HalfWords:
        return HalfWords(bits=self.normal_bits, revised=self.revised, precise=self.precise)

    @property
    def normal_bits(self) -> int:
        return min(self.bits, HALF_WORD_BITS)

    def holds(self, level: int, coupled: bool) -> bool:
        return True

    def step_costs(self, scheme: Scheme, speedup: float) -> tuple[float, float]:
        cost = _PRECISE_STEP_COST if self.precise else _STEP_COST
        return cost, cost

    def job_samples(self, scheme: Scheme, level: int) -> int:
        return max(INTERLEAVE, _JOB_STEPS // scheme.work(level))

    def run(self, sampler: Sampler, term: Term, draw: Draw) -> list[Moments]:
        return sampler.moments(term.level, term.coupled, draw, self._words)

    def run_paired(self, sampler: Sampler, term: Term, draw: Draw) -> PairedPaths:
        low, done = np.empty((len(sampler.scheme.payoffs), draw.samples)), 0
        for chunk in sampler.chunks(term.level, term.coupled, draw, self._words):
            low[:, done : done + chunk.paths] = chunk.differences
            done += chunk.paths
        return sampler.chunks(term.level, term.coupled, draw, Lengthened(revised=self.revised)), low

    def to_json(self) -> Mapping[str, Any]:
        return {"single": True, "revised": self.revised, "precise": self.precise}


class Float64(Backend):
    """Double precision throughout: it holds no level in low precision."""

    engines = ("float64",)
