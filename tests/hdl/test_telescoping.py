"""Runs the Levy-Ciesielski lane on words of our choosing. The Karhunen-Loeve lane telescopes on
real streams, in tests/sim."""

import numpy as np
from amaranth import Array, Const, Signal

from rbmc_hdl import levy_ciesielski
from rbmc_hdl.pipeline import Timed
from rbmc_model import bit_numbers
from rbmc_model.job import Draw, Job
from rbmc_model.levy_ciesielski import word_order
from tests.cases import GAUSSIAN_CASES
from tests.hdl.simulation import run_on_lane
from tests.support import compiled


def test_coarse_sample_is_the_fine_sample_below_on_truncated_words(monkeypatch):
    _, program = compiled(GAUSSIAN_CASES["bridge_area"].problem)
    random, words, jobs = np.random.default_rng(3), [], []

    def add_job(level, coupled, by_hat):
        settings = program.settings[level, level > 0]._replace(coupled=coupled)
        jobs.append(Job(settings, Draw(1, len(words), 0)))
        words.extend(by_hat[np.argsort(word_order(level))].tolist())

    for level in (2, 3, 4, 5, 6):
        by_hat = random.integers(2**32, size=2**level)
        dropped = 32 - bit_numbers.levy_ciesielski(level - 1)
        add_job(level, 1, by_hat)
        add_job(level, 0, by_hat)
        add_job(level - 1, 0, by_hat[: len(dropped)] >> dropped << dropped)

    def listed_words(pipe, stream, load, draws):
        index = Signal(16)
        with pipe.m.If(load):
            pipe.m.d.sync += index.eq(stream)
        with pipe.m.Elif(draws.value):
            pipe.m.d.sync += index.eq(index + 1)
        return pipe.stage(Array(Const(w, 32) for w in words).__getitem__, Timed(index, draws.time))

    monkeypatch.setattr(levy_ciesielski, "random_words", listed_words)
    lane = levy_ciesielski.LevyCiesielskiLane()
    totals = [total for total, _, _ in run_on_lane(lane, program.memory, jobs)]
    coarse = [fine - both for both, fine in zip(totals[::3], totals[1::3], strict=True)]
    assert coarse == totals[2::3]
    assert len(set(coarse)) == 5
