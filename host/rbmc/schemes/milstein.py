"""The levels of an SDE: 2^level Milstein steps, and half as many on the summed increments.

Each word's low bits, which the gateware leaves unused, extend its q-bit cell to a full normal.
Only then do the levels telescope: a sum of two q-bit normals is not a q-bit normal.
"""

from dataclasses import dataclass

import numpy as np

from rbmc.callback import Callback
from rbmc.diffusion import Diffusion
from rbmc.functional import Functional
from rbmc.schemes.levy_ciesielski import sum_of_hats
from rbmc.schemes.monitors import Monitor, Walk
from rbmc.schemes.randomness import Lattices, Randomness, normals
from rbmc.schemes.scheme import Outcome
from rbmc_model.formats import INTERLEAVE, WORD_BITS, FloatArray


@np.errstate(all="ignore")
def walk(law: Diffusion, increments: FloatArray, quiet_end: bool) -> tuple[FloatArray, FloatArray]:
    """The paths as [time, sample], and the diffusion coefficient of each step."""
    steps, samples = increments.shape
    step = law.horizon / steps
    path, diffusion = np.empty((steps + 1, samples)), np.empty((steps, samples))
    path[0] = law.x0
    for index, increment in enumerate(increments):
        # All paths start at x0, so the first step needs its coefficients once.
        x = path[index] if index else path[0, :1]
        drift, slope, curvature = law.bare_coefficients(x, index * step)
        diffusion[index] = slope
        if not (quiet_end and index == steps - 1):
            slope = slope + curvature * increment
        np.add(x + drift * step, slope * increment, out=path[index + 1])
    return path, diffusion


@dataclass(frozen=True)
class MilsteinScheme:
    law: Diffusion
    monitor: Monitor
    normal_bits: int
    finest: int = 14
    pinned: bool = False  # the last step takes no noise, which makes a single step a bridge

    @property
    def functional(self) -> Functional | Callback:
        return self.monitor.functional

    @property
    def weak_order(self) -> float:
        return self.monitor.weak_order

    @property
    def quiet_end(self) -> bool:
        return self.pinned or self.monitor.smooths_last_step

    def steps(self, level: int, coupled: bool) -> int:
        return (2 + coupled) << level >> 1

    def bits(self, level: int, exact: bool) -> int:
        return ((WORD_BITS if exact else self.normal_bits) << level) * (
            2 if self.monitor.bridge_variates else 1
        )

    def sample(self, level: int, coupled: bool, randomness: Randomness) -> list[Outcome]:
        steps = 1 << level
        noise = normals(randomness.words(steps, INTERLEAVE))
        if isinstance(randomness, Lattices):
            # The same law, but the first words, which a lattice spreads best, shape the whole path.
            noise = np.diff(sum_of_hats(noise), axis=0) * np.sqrt(steps)
        deviation = randomness.stretch * np.sqrt(self.law.horizon / steps)
        noise *= deviation
        if self.quiet_end:
            noise[-1] = 0
        bridges = noise[:0]
        if self.monitor.bridge_variates:
            cells = randomness.words(steps, INTERLEAVE, bridge=True)
            bridges = deviation * self.monitor.bridge_variates(cells)
        outcomes = []
        with np.errstate(all="ignore"):
            for coarse in (False, True)[: 1 + coupled]:
                increments = noise[::2] + noise[1::2] if coarse else noise
                path, diffusion = walk(self.law, increments, self.quiet_end)
                step = self.law.horizon / len(increments)
                outcomes.append(
                    self.monitor.outcome(Walk(path, diffusion, step, noise, bridges, coarse))
                )
        return outcomes
