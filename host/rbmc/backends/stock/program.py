"""A problem as a stock lane holds it: one set of tables, and registers for each level."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rbmc.backends.backend import PairedPaths
from rbmc.backends.lanes import LaneProgram, PayoffScale
from rbmc.backends.native.words import Source
from rbmc.backends.sampler import Sampler
from rbmc.backends.stock import twin
from rbmc.mlmc.moments import Moments
from rbmc.mlmc.terms import Term
from rbmc.schemes.scheme import Scheme
from rbmc_model.formats import INTERLEAVE, WORD_BITS, IntArray
from rbmc_model.job import Draw, Job, Settings, lane_name
from rbmc_model.karhunen_loeve import KarhunenLoeveSettings
from rbmc_model.levy_ciesielski import LevyCiesielskiSettings
from rbmc_model.milstein import MilsteinSettings
from rbmc_model.payoff import Sums

_JOB_STEPS, _TWIN_STEP_SECONDS = 1 << 23, 3e-9
_BOARD_STEP_COST = 0.4  # beside a host of two cores; the twin's step costs as much as a double's
_LANES: dict[str, Any] = {
    "milstein": MilsteinSettings,
    "karhunen-loeve": KarhunenLoeveSettings,
    "levy-ciesielski": LevyCiesielskiSettings,
}
_STORED_NAMES = {"accumulator_shift": "tally_shift"}  # of registers, where checkpoints have another


class RangeExceeded(Exception):
    """Some paths left the range of the tables, which voids all samples that were drawn on them."""


@dataclass(frozen=True)
class StockProgram(LaneProgram):
    memory: IntArray
    scale: PayoffScale
    settings: Mapping[tuple[int, bool], Settings]
    widenings: int = 0

    @property
    def normal_bits(self) -> int:
        first = next(iter(self.settings.values()))
        return getattr(first, "normal_bits", WORD_BITS)  # a series has the paper's bit numbers

    def twin_seconds(self) -> float:
        return _TWIN_STEP_SECONDS

    def before(self, level: int) -> "StockProgram":
        """The same program without this level and the finer ones."""
        return replace(self, settings={k: v for k, v in self.settings.items() if k[0] < level})

    def step_costs(self, scheme: Scheme, speedup: float) -> tuple[float, float]:
        return _BOARD_STEP_COST if speedup else 1.0, 1.0

    def job_samples(self, scheme: Scheme, level: int) -> int:
        return max(INTERLEAVE, _JOB_STEPS // scheme.work(level))

    def memory_for(self, settings: Settings) -> IntArray:
        return self.memory

    def scales(self, settings: Settings) -> tuple[PayoffScale, ...]:
        return (PayoffScale(0.0, self.scale.unit) if settings.coupled else self.scale,)

    def sums(self, job: Job) -> tuple[Sums, ...]:
        return (twin.sums(self.memory, job),)

    def rerun(self, sampler: Sampler, job: Job) -> list[Moments]:
        raise RangeExceeded

    def run_paired(self, sampler: Sampler, term: Term, draw: Draw) -> PairedPaths:
        job = self.job(term, draw)
        sums, integers = twin.samples(self.memory, job)
        if sums.overflows:
            raise RangeExceeded
        ((offset, unit),) = self.scales(job.settings)
        exact = sampler.chunks(term.level, term.coupled, draw, Source())
        return exact, offset + unit * integers[None]

    def first_test(self, pipelines: int) -> tuple[Sequence[Settings], int]:
        return [*self.settings.values()][:3], 4 * INTERLEAVE + 1

    def why_missing(self, contents: str) -> str:
        kind = lane_name(self.needs)
        return (
            f"this problem needs a lane of the kind '{kind}', which the loaded bitstream lacks; "
            "the default build for ulx3s-85f runs every such problem, and "
            f"`rbmc build --board NAME --lanes {kind}=1` has this one"
        )

    def to_json(self) -> Mapping[str, Any]:
        levels: list[Any] = list(self.settings.values())
        program = {
            "lane": next(name for name, lane in _LANES.items() if isinstance(levels[0], lane)),
            **self.scale._asdict(),
            "settings": [
                {_STORED_NAMES.get(name, name): int(n) for name, n in level._asdict().items()}
                for level in levels
            ],
            "memory": self.memory.tolist(),
        }
        return {"program": program, "widenings": self.widenings}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "StockProgram":
        program = stored["program"]
        lane = _LANES[program["lane"]]
        names = [_STORED_NAMES.get(name, name) for name in lane._fields]
        levels = [lane(*map(level.__getitem__, names)) for level in program["settings"]]
        return cls(
            np.array(program["memory"], np.int64),
            PayoffScale(program["offset"], program["unit"]),
            {(level.level, bool(level.coupled)): level for level in levels},
            stored["widenings"],
        )


def terms_from(coarsest: int, finest: int) -> list[tuple[int, bool]]:
    """Each level with whether it is coupled."""
    return [(level, level > coarsest) for level in range(coarsest, finest + 1)]
