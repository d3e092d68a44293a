"""Each block of the datapath equals its model."""

import numpy as np
import pytest
from amaranth import Const, Module, Signal, signed
from amaranth.hdl import Fragment

from rbmc_hdl.accumulator import accumulate
from rbmc_hdl.lfsr import random_words
from rbmc_hdl.path_store import PathStore
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.primitives import Ram
from rbmc_hdl.quantile import quantile, rom_pages
from rbmc_hdl.table import lookup
from rbmc_model import lfsr, table
from rbmc_model import quantile as model_quantile
from tests.hdl.simulation import stream_through
from tests.support import random_memory


@pytest.fixture
def random():
    return np.random.default_rng(2)


def test_lfsr_gives_a_word_on_every_clock_that_draws(random):
    stream = lfsr.stream_for("hdl")
    draws = np.concatenate([[0], np.ones(100, int), random.integers(2, size=200)])
    words = stream_through(
        lambda pipe, load, draws: random_words(pipe, Const(stream, 128), load.value, draws),
        (1, [1] + [0] * 300),
        (1, draws),
    )
    assert np.array_equal(np.array(words)[draws == 1], lfsr.words(stream, draws.sum()))


def test_lookup(random):
    memory, positions = random_memory(512), [0, 2**26 - 1, *random.integers(2**26, size=500)]

    def datapath(pipe, position):
        pipe.m.submodules.ram = ram = Ram(36, 512, memory.tolist())
        return lookup(pipe, ram, position)

    expected = table.lookup(memory, 0, np.array(positions))
    assert stream_through(datapath, (26, positions)) == list(expected)


def test_quantile_with_page_and_bits_changing_every_clock(random):
    words = random.integers(2**32, size=2000) >> random.integers(33, size=2000)
    words ^= random.integers(2, size=2000) * 0xFFFF_FFFF
    pages, bits = random.integers(4, size=2000), random.integers(1, 33, size=2000)
    values = stream_through(
        lambda pipe, *inputs: quantile(pipe, rom_pages(pipe, range(4)), *inputs),
        (2, pages),
        (32, words),
        (6, bits),
    )
    assert values == list(model_quantile.quantile(model_quantile.rom(), pages, words, bits))


def test_accumulator_carries_across_its_slices(random):
    terms = [*random.integers(-(2**40), 2**40, size=300).tolist(), 0, 0, 0]
    sums = stream_through(
        lambda pipe, term: accumulate(pipe, term, Const(0), 60), (signed(41), terms)
    )
    assert sums[-1] == sum(terms) % 2**60


@pytest.mark.parametrize("clocks", [1, 4, 5, 17, 18, 40])
def test_delay_lines(random, clocks):
    values = random.integers(256, size=100).tolist()
    delayed = stream_through(lambda pipe, value: pipe.at(value, clocks), (8, [0, 0, *values]))
    assert delayed[2:] == values  # a ring starts to write two clocks after power-up


def test_a_loop_longer_than_its_interleaving_is_refused():
    pipe = Pipeline(Module())
    store = PathStore(pipe, 8, Timed(Signal(3), 0), period=8)
    with pytest.raises(ValueError, match="loop"):
        store.write(pipe.at(store.read(2), 8), Timed(Const(1), 0))
    Fragment.get(pipe.m, None)  # or Amaranth warns of an unused module, in some later test
