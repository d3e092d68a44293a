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
_STEP_COST = 0.12  # rounded from docs/performance.md


@dataclass(frozen=True)
class Float32(Backend):
    """Single precision, with normals from half a random word."""

    bits: int = WORD_BITS  # that the user allows a normal
    engines = ("float32",)
    truncates_tails = True

    @classmethod
    def of(cls, pilot: Pilot, coarsest: int, bits: int) -> "Float32":
        check_finite_tails(pilot, coarsest)
        return cls(bits)

    @property
    def normal_bits(self) -> int:
        return min(self.bits, HALF_WORD_BITS)

    def holds(self, level: int, coupled: bool) -> bool:
        return True

    def step_costs(self, speedup: float) -> tuple[float, float]:
        return _STEP_COST, _STEP_COST

    def job_samples(self, scheme: Scheme, level: int) -> int:
        return max(INTERLEAVE, _JOB_STEPS // scheme.work(level))

    def run(self, sampler: Sampler, term: Term, draw: Draw) -> list[Moments]:
        return sampler.moments(term.level, term.coupled, draw, HalfWords(bits=self.normal_bits))

    def run_paired(self, sampler: Sampler, term: Term, draw: Draw) -> PairedPaths:
        chunks = sampler.chunks(term.level, term.coupled, draw, HalfWords(bits=self.normal_bits))
        low = np.hstack([np.array([chunk.differences for chunk in each]) for each in chunks])
        return sampler.chunks(term.level, term.coupled, draw, Lengthened()), low

    def to_json(self) -> Mapping[str, Any]:
        return {"single": True}


class Float64(Backend):
    """Double precision throughout: it holds no level in low precision."""

    engines = ("float64",)
