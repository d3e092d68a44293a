"""The twin's loops, which take the golden model's functions through a batch of paths at a time.

A job's kernel returns its three sums, and writes each sample to `out` unless that is empty. `out`
holds whole batches.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from rbmc.engines.batch import filled, load, paths, store, total
from rbmc.engines.jit import kernel, share
from rbmc.engines.words import BLOCK, fill
from rbmc_model import extremes, formats, milstein, payoff, quantile, table
from rbmc_model import karhunen_loeve as kl
from rbmc_model import levy_ciesielski as lc
from rbmc_model.formats import INTERLEAVE, POSITION_BITS, Fixed, IntArray, Words

_Totals = tuple[int, int, int]
_Sums = tuple[Fixed, Fixed, Fixed]


def _add(sums: _Sums, value: Fixed, escaped: Fixed, out: IntArray, first: int, count: int) -> _Sums:
    """Add a batch whose first sample is number `first` of the job's `count`."""
    if len(out):
        store(out, first, value)
    wanted = (paths() + (first - count)) >> 63
    value &= wanted
    return sums[0] + value, sums[1] + value * value, sums[2] + (escaped & wanted)


def _no_sums() -> _Sums:
    return filled(0), filled(0), filled(0)


def _totals(sums: _Sums) -> _Totals:
    return total(sums[0]), total(sums[1]), total(sums[2])


def _variates(
    pages: IntArray, page: int, bits: int, source: Words, words: Words, out: IntArray
) -> None:
    fill(source, words)
    for first in range(0, BLOCK, INTERLEAVE):
        store(out, first, quantile.quantile(pages, page, load(words, first), bits))


share(_add, _no_sums, _totals, _variates)
share(formats, table, quantile, payoff, extremes, milstein, kl, lc)


@cache
def milstein_job(mode: int, affine: int) -> Callable[..., _Totals]:
    """The kernel of one mode, in which the other modes' branches are compiled away."""

    def run(
        memory: IntArray,
        job: milstein.MilsteinSettings,
        count: int,
        out: IntArray,
        source: Words,
        rom: IntArray,
        bridge_source: Words,
    ) -> _Totals:
        assert job.affine == affine  # from which the compiler knows it
        words = np.empty(BLOCK, np.uint32)
        noise, bridge = np.empty(BLOCK, np.int64), np.zeros(BLOCK, np.int64)
        steps, drawn, sums = 1 << job.level, 0, _no_sums()
        for first in range(0, count, INTERLEAVE):
            x = coarse_x = filled(job.start)
            tally = coarse_tally = filled(milstein.FIRST_TALLY[mode])
            escaped = filled(0)
            for step in range(steps):
                if drawn == 0:
                    page = quantile.LOADED + job.level % 2
                    _variates(memory, page, job.normal_bits, source, words, noise)
                    if milstein.AVERAGE <= mode <= milstein.EXTREME:
                        page = milstein.bridge_page(mode, job.level)
                        _variates(rom, page, job.normal_bits, bridge_source, words, bridge)
                quiet = job.quiet_end * (step == steps - 1)
                now = load(noise, drawn) & (quiet - 1), load(bridge, drawn)
                if step == 0:  # all paths are at the start, so the tables are read once
                    move = milstein.advance(memory, job, mode, 0, quiet, job.start, tally, now, now)
                else:
                    move = milstein.advance(memory, job, mode, 0, quiet, x, tally, now, now)
                x, tally, left = move
                escaped |= left
                if step & job.coupled:
                    before = load(noise, drawn - INTERLEAVE), load(bridge, drawn - INTERLEAVE)
                    coarse_x, coarse_tally, left = milstein.advance(
                        memory, job, mode, 1, quiet, coarse_x, coarse_tally, before, now
                    )
                    escaped |= left
                drawn = (drawn + INTERLEAVE) % BLOCK
            value, left = milstein.settle(memory, job, mode, x, tally)
            if job.coupled:
                coarse, coarse_left = milstein.settle(memory, job, mode, coarse_x, coarse_tally)
                value, left = value - coarse, left | coarse_left
            sums = _add(sums, value, escaped | left, out, first, count)
        return _totals(sums)

    # numba's cache has a file for each name, and two processes could mix up the kernels in one.
    run.__qualname__ = f"milstein_job_{mode}_{affine}"
    return kernel(run)


@kernel
def karhunen_loeve_job(
    memory: IntArray, job: kl.KarhunenLoeveSettings, count: int, out: IntArray, source: Words
) -> _Totals:
    terms = 1 << job.level
    words, sums = np.empty(max(BLOCK, INTERLEAVE * terms), np.uint32), _no_sums()
    for first in range(0, count, INTERLEAVE):
        drawn = first * terms & (len(words) - 1)
        if drawn == 0:
            fill(source, words)
        fine, coarse = filled(job.fine_start), filled(job.coarse_start)
        for index in range(terms):
            entry = memory[table.TERMS + index]
            word = words[paths() * terms + drawn + index] if job.level else load(words, drawn)
            fine += kl.term(memory, job, job.fine_budget, entry, word)
            if index < job.coupled * terms // 2:
                coarse += kl.term(memory, job, job.coarse_budget, entry, word)
        value, escaped = kl.settle(memory, job, fine)
        if job.coupled:
            coarse, left = kl.settle(memory, job, coarse)
            value, escaped = value - coarse, escaped | left
        sums = _add(sums, value, escaped, out, first, count)
    return _totals(sums)


@kernel
def levy_ciesielski_job(
    memory: IntArray,
    job: lc.LevyCiesielskiSettings,
    count: int,
    out: IntArray,
    source: Words,
    rom: IntArray,
    word_order: IntArray,
) -> _Totals:
    steps = 1 << job.level
    words, sums = np.empty(max(BLOCK, INTERLEAVE * steps), np.uint32), _no_sums()
    increments = np.empty(INTERLEAVE * steps, np.int64)
    for first in range(0, count, INTERLEAVE):
        drawn = first * steps & (len(words) - 1)
        if drawn == 0:
            fill(source, words)
        starts, difference, escaped = paths() * steps + drawn, filled(0), filled(0)
        for coarse in range(1 + job.coupled):
            level = job.level - coarse
            store(increments, 0, job.free_end * lc.height(rom, job, level, -1, words[starts]))
            for depth in range(level):
                span = INTERLEAVE << (level - depth)
                for hat in range(1 << depth):
                    word = words[starts + word_order[(1 << depth) + hat]]
                    peak = lc.height(rom, job, level, depth, word)
                    one, two = lc.split(load(increments, hat * span), peak)
                    store(increments, hat * span, one)
                    store(increments, hat * span + span // 2, two)
            x, integral = filled(payoff.MIDDLE), filled(0)
            for step in range(0, INTERLEAVE << level, INTERLEAVE):
                x += load(increments, step)
                integral += payoff.integrand(memory, x)
                escaped |= formats.outside(x, POSITION_BITS)
            value, left = lc.settle(memory, job, coarse, x, integral)
            difference += -value if coarse else value
            escaped |= left
        sums = _add(sums, difference, escaped, out, first, count)
    return _totals(sums)
