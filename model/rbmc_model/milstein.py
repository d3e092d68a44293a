"""This is the golden model of the Milstein lane.

A step of size h with Brownian increment dW is x + A(x) h + (B(x) + C(x) dW) dW, where B = b, C = b
b' / 2 and A = a - C are tables. As h is a power of two, shifts apply it. Beside its state a path
carries an accumulator, whose meaning depends on the mode.

The normals come from a table too. The host can thus move a factor from b into dW, which gives an
affine b a slope that is a power of two, and C = B. A lane for such tables saves two multipliers.

A job runs in batches of INTERLEAVE paths. Each fine step of a batch takes one word for each path in
turn, also for the unused paths of the last batch.
"""

from typing import Annotated, NamedTuple

import numpy as np

from rbmc_model import lfsr, quantile, table
from rbmc_model.extremes import CERTAIN, UNIT_GAPS, chance, extreme, gap, weigh
from rbmc_model.formats import (
    GUARD_BITS,
    INDEX_BITS,
    INTEGRAND_BITS,
    INTERLEAVE,
    OPERAND_BITS,
    PAYOFF_BITS,
    POSITION_BITS,
    SEGMENTS,
    STATE_BITS,
    Fixed,
    IntArray,
    Words,
    outside,
    wrap,
)
from rbmc_model.job import LANE_KINDS, Draw, Feature
from rbmc_model.payoff import MIDDLE, Samples, accumulator_position, integrand, payoff
from rbmc_model.record import Bits

# The modes. The accumulator is, in this order: unused; the sum of the integrand at each step's mean
# value; the least integrand at any step's extreme; the chance to have stayed within a corridor; the
# chance that the last step ends within it.
FINAL, AVERAGE, EXTREME, SURVIVAL, DIGITAL = range(5)
FIRST_ACCUMULATOR = (0, 0, (1 << (INTEGRAND_BITS - 1)) - 1, CERTAIN, CERTAIN)

SUBPOSITION_BITS = STATE_BITS - POSITION_BITS
# Increments are shifted up this far before the job's shifts bring them down.
DRIFT_HEADROOM = 12
NOISE_HEADROOM = SUBPOSITION_BITS  # so the same shift turns b dW into a position
MILSTEIN_SHIFT = 14  # dropped from C dW, to give it the unit of B
# The drift is read at a coarser position, so that a lane can interpolate it without a multiplier.
DRIFT_OFFSET_BITS = 4
DRIFT_DROPPED_BITS = POSITION_BITS - INDEX_BITS - DRIFT_OFFSET_BITS
AFFINE_RISES = (0, *(1 << bit for bit in range(9)))
BARRIER_BITS = POSITION_BITS + 3  # an absent barrier lies far outside the range


class MilsteinSettings(NamedTuple):
    """These are the registers of a Milstein lane. It keeps only the leading ones that it uses."""

    level: Annotated[int, Bits(4)]
    coupled: Annotated[int, Bits(1)]
    normal_bits: Annotated[int, Bits(6)]
    start: Annotated[int, Bits(STATE_BITS)]
    drift_shift: Annotated[int, Bits(5)]
    curvature_shift: Annotated[int, Bits(4)]
    noise_shift: Annotated[int, Bits(4)]
    mode: Annotated[int, Bits(3)] = FINAL
    accumulator_shift: Annotated[int, Bits(5)] = 0
    final_sign: Annotated[int, Bits(2, signed=True)] = 0  # adds the end value to the accumulator
    maximises: Annotated[int, Bits(1)] = 0
    quiet_end: Annotated[int, Bits(1)] = 0  # the last fine step takes no noise
    complement: Annotated[int, Bits(1)] = 0  # weighs the payoff by one minus the chance
    gap_shift: Annotated[int, Bits(5)] = 0
    low: Annotated[int, Bits(BARRIER_BITS, signed=True)] = 0
    high: Annotated[int, Bits(BARRIER_BITS, signed=True)] = 0
    affine: Annotated[int, Bits(1)] = 0  # the memory holds `affine_tables`

    @property
    def needs(self) -> Feature:
        if self.mode > AVERAGE or self.final_sign or self.quiet_end:
            return LANE_KINDS["extremes"]
        if self.mode == AVERAGE:
            return LANE_KINDS["average"]
        return Feature.MILSTEIN if self.affine else LANE_KINDS["final"]

    def clocks(self, lane: Feature) -> float:
        """Returns the clocks that a sample takes on this kind of lane."""
        if Feature.WIDE in lane:
            return (1 << self.level) / 2
        coarse_rounds = 2 if self.mode in (EXTREME, SURVIVAL) else 1
        return (2 + self.coupled * coarse_rounds) << self.level >> 1


def affine_tables(first: int, rise: int) -> dict[int, IntArray]:
    """Returns the tables B and C for one of the AFFINE_RISES. A constant B has no curvature."""
    knots = first + rise * np.arange(SEGMENTS + 1.0)
    entries = table.encode(knots[:-1], knots[1:])
    return {table.DIFFUSION: entries, table.CURVATURE: entries * (rise > 0)}


def path_words(words: Words, steps: int) -> Words:
    """Arranges whole batches of a stream as [step, path]."""
    return words.reshape(-1, steps, INTERLEAVE).transpose(1, 0, 2).reshape(steps, -1)


def word_count(samples: int, steps: int) -> int:
    return -(-samples // INTERLEAVE) * INTERLEAVE * steps


def bridge_page(mode: int, level: int) -> int:
    return (quantile.RAYLEIGH if mode == EXTREME else quantile.BRIDGE_MEAN) + level % 2


def noise_coefficients(memory: IntArray, affine: int, position: Fixed) -> tuple[Fixed, Fixed]:
    """Returns B and C.

    For `affine_tables` the first entry tells all, which is quicker than a lookup.
    """
    if affine:
        diffusion = table.along(memory[table.DIFFUSION], position)
        return diffusion, diffusion & -(memory[table.CURVATURE] != 0).astype(np.int64)
    diffusion = table.lookup(memory, table.DIFFUSION, position)
    return diffusion, table.lookup(memory, table.CURVATURE, position)


def move(
    memory: IntArray, job: MilsteinSettings, coarse: int, quiet: int, x: Fixed, noise: Fixed
) -> tuple[Fixed, Fixed]:
    """Returns the next state before it wraps, and the diffusion coefficient."""
    position = x >> SUBPOSITION_BITS
    truncated = position >> DRIFT_DROPPED_BITS << DRIFT_DROPPED_BITS
    drift = table.lookup(memory, table.DRIFT, truncated) << (DRIFT_HEADROOM + coarse)
    diffusion, curvature = noise_coefficients(memory, job.affine, position)
    curvature = (curvature >> GUARD_BITS) & (quiet - 1)
    term = curvature * (noise >> job.curvature_shift)
    slope = diffusion + (term >> (MILSTEIN_SHIFT - GUARD_BITS))
    shock = (wrap(slope >> GUARD_BITS, OPERAND_BITS) * noise) << NOISE_HEADROOM
    return x + (drift >> job.drift_shift) + (shock >> job.noise_shift), diffusion >> GUARD_BITS


def watch(
    memory: IntArray,
    job: MilsteinSettings,
    mode: int,
    accumulator: Fixed,
    anchor: Fixed,
    start: Fixed,
    end: Fixed,
    reach: Fixed,
) -> tuple[Fixed, Fixed]:
    """Returns the accumulator after a bridge of one fine step's length, and whether
    a range was left."""
    if mode == EXTREME:
        position = extreme(start, end, reach, job.maximises)
        left = outside(position, POSITION_BITS) | outside(reach + 2 * MIDDLE, POSITION_BITS + 1)
        return np.minimum(accumulator, integrand(memory, position)), left
    last_gap = gap(end, job.low, job.high, job.gap_shift)
    if mode == DIGITAL:
        unit = UNIT_GAPS[0] + (UNIT_GAPS[1] - UNIT_GAPS[0]) * (job.level % 2)
        return chance(memory, job.level, anchor, unit, last_gap), False
    first_gap = gap(start, job.low, job.high, job.gap_shift)
    return weigh(accumulator, chance(memory, job.level, anchor, first_gap, last_gap)), False


def advance(
    memory: IntArray,
    job: MilsteinSettings,
    mode: int,
    coarse: int,
    quiet: int,
    x: Fixed,
    accumulator: Fixed,
    first: tuple[Fixed, Fixed],
    second: tuple[Fixed, Fixed],
) -> tuple[Fixed, Fixed, Fixed]:
    """Takes one step. Returns the next state, the next accumulator, and whether a range was left.

    `first` is a fine step's increment and bridge variate. A coarse step also has `second`.
    """
    (noise, bridge), (next_noise, next_bridge) = first, second
    moved, diffusion = move(memory, job, coarse, quiet, x, noise + next_noise if coarse else noise)
    overflowed = outside(moved, STATE_BITS)
    moved = moved & ((1 << STATE_BITS) - 1)
    if mode == FINAL:
        return moved, accumulator, overflowed
    start, end = x >> SUBPOSITION_BITS, moved >> SUBPOSITION_BITS

    if mode == AVERAGE:
        if coarse:
            bridge = (2 * (bridge + next_bridge) + noise - next_noise) >> 2
        mean = ((start + end) >> 1) + ((diffusion * bridge) >> job.noise_shift)
        accumulator = accumulator + (integrand(memory, mean) << coarse)
        return moved, accumulator, overflowed | outside(mean, POSITION_BITS)

    anchor = start
    if coarse and mode != DIGITAL:
        bulge = (diffusion * ((noise - next_noise) >> 1)) >> job.noise_shift
        middle = ((start + end) >> 1) + bulge
        overflowed = overflowed | outside(middle, POSITION_BITS)
        middle = middle & ((1 << POSITION_BITS) - 1)
        reach = (diffusion * bridge) >> job.noise_shift
        accumulator, left = watch(memory, job, mode, accumulator, anchor, start, middle, reach)
        start, bridge, overflowed = middle, next_bridge, overflowed | left
    reach = (diffusion * bridge) >> job.noise_shift
    accumulator, left = watch(memory, job, mode, accumulator, anchor, start, end, reach)
    return moved, accumulator, overflowed | left


def settle(
    memory: IntArray, job: MilsteinSettings, mode: int, x: Fixed, accumulator: Fixed
) -> tuple[Fixed, Fixed]:
    """Returns the payoff of a finished path, and whether its statistic left the payoff's range."""
    position = x >> SUBPOSITION_BITS
    if AVERAGE <= mode <= EXTREME:
        floating = job.final_sign * ((position - MIDDLE) >> 1)
        position = accumulator_position(accumulator, job.accumulator_shift) + floating
    value = payoff(memory, position)
    if mode >= SURVIVAL:
        weight = CERTAIN - accumulator if job.complement else accumulator
        value = wrap(weigh(value, weight), PAYOFF_BITS)
    return value, outside(position, POSITION_BITS)


def run(memory: IntArray, job: MilsteinSettings, draw: Draw) -> Samples:
    """Returns the samples that the lane computes for a job."""
    steps = 1 << job.level

    def variates(stream: int, pages: IntArray, page: int) -> IntArray:
        words = path_words(lfsr.words(stream, word_count(draw.samples, steps)), steps)
        used = words[:, : draw.samples].astype(np.int64)
        return quantile.quantile(pages, page, used, job.normal_bits)

    noises = variates(draw.stream, memory, quantile.LOADED + job.level % 2)
    noises[-1] *= 1 - job.quiet_end
    bridges = variates(draw.bridge_stream, quantile.rom(), bridge_page(job.mode, job.level))
    inputs = list(zip(noises, bridges, strict=True))

    def walk(coarse: int) -> Samples:
        x = np.full(draw.samples, job.start)
        accumulator = np.full(draw.samples, FIRST_ACCUMULATOR[job.mode])
        overflowed = np.zeros(draw.samples, bool)
        for step in range(0, steps, 1 + coarse):
            quiet = job.quiet_end * (step + coarse == steps - 1)
            pair = inputs[step], inputs[step + coarse]
            x, accumulator, left = advance(
                memory, job, job.mode, coarse, quiet, x, accumulator, *pair
            )
            overflowed |= left
        value, left = settle(memory, job, job.mode, x, accumulator)
        return Samples(value, overflowed | left)

    return walk(0).minus(walk(1)) if job.coupled else walk(0)
