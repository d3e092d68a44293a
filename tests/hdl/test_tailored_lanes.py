"""Generated lanes equal the golden model, on random graphs."""

from functools import partial

import numpy as np
import pytest

from rbmc_hdl.tailored import operations
from rbmc_hdl.tailored.datapath import factor_bits, shape_of
from rbmc_hdl.tailored.lane import TailoredLane, Tailoring
from rbmc_model.payoff import Sums
from rbmc_model.record import unpack
from rbmc_model.tailored.arithmetic import OPERATIONS
from tests.hdl.simulation import simulate, stream_through
from tests.tailored_support import golden_sums, noise_memory, random_circuit, tailored_job


def run_on(tailoring, memory, jobs):
    """Returns the sums of each job, and its clocks."""
    lane, answers, clocks = TailoredLane(tailoring), [], []

    async def pulse(context, signal):
        context.set(signal, 1)
        await context.tick()
        context.set(signal, 0)

    async def until_done(context):
        for taken in range(20_000):
            if context.get(lane.done):
                return taken
            await context.tick()
        raise AssertionError("the lane never ends")

    async def bench(context):
        for address, entry in enumerate(memory.tolist()):
            context.set(lane.tables.write, {"address": address, "entry": entry})
            await pulse(context, lane.tables.strobe)
            await context.tick().repeat(4)
        for job in jobs:
            context.set(lane.job, {"settings": job.settings._asdict(), "draw": job.draw._asdict()})
            await context.tick().repeat(4)
            await pulse(context, lane.start)
            clocks.append(await until_done(context))
            parts = {}
            for _ in tailoring.circuit.outputs:
                await until_done(context)
                parts[context.get(lane.sums.output)] = unpack(Sums, context.get(lane.sums.sums))
                await pulse(context, lane.taken)
            answers.append(tuple(parts[n] for n in range(len(parts))))

    simulate(lane, bench)
    return answers, clocks


@pytest.mark.parametrize(("seed", "interval"), [(1, 1), (2, 1), (3, 1), (4, 1), (6, 2), (7, 3)])
def test_a_random_graph_equals_the_golden_model(seed, interval):
    circuit, pipelines = random_circuit(seed, outputs=1 + seed % 3), 1 + seed % 3
    in_logic = [
        frozenset([*factor_bits(ops)][seed % 2 :: 2] * (interval == 1))
        for ops in (circuit.step, circuit.payoff)
    ]
    assert len(factor_bits(circuit.step)) >= 2 * (interval > 1)
    memory, turn = noise_memory(circuit, seed), circuit.interleave
    jobs = [tailored_job(1, 1, 1), tailored_job(2, 2, 7 * turn + 3), tailored_job(4, 1, 2 * turn)]
    answers, clocks = run_on(Tailoring(circuit, 0, interval, pipelines, *in_logic), memory, jobs)
    assert answers == [golden_sums(circuit, memory, job) for job in jobs]
    assert answers[1][0].squares > 0
    # Beyond the clocks that the projections count, a job only fills and drains the pipeline.
    counted = [job.settings.job_clocks(job.draw.samples, turn, pipelines) for job in jobs]
    extra = [taken / interval - projected for taken, projected in zip(clocks, counted, strict=True)]
    assert max(extra) - min(extra) <= (1 + pipelines) * turn
    assert max(extra) < 8 * turn


def body_of(op):
    def body(pipe, *operands):
        if op.name in operations.WIRES:
            return pipe.stage(lambda a: operations.WIRES[op.name](a, *op.fixed), *operands)
        stage = operations.STAGES.get(op.name, operations.logic_product)
        return stage(pipe, *operands, *op.fixed)

    return body


@pytest.mark.parametrize("seed", range(10, 14))
def test_each_operation_equals_the_model_up_to_its_bounds(seed):
    rng, ops = np.random.default_rng(seed), random_circuit(seed, size=48).step
    for op in (op for op in ops if op.name in OPERATIONS):
        operands = [ops[slot] for slot in op.operands]
        values = [
            np.append(rng.integers(a.low, a.high + 1, 12), rng.choice([a.low, a.high], 6))
            for a in operands
        ]
        expected = OPERATIONS[op.name](*values, *op.fixed).tolist()
        assert op.low <= min(expected) <= max(expected) <= op.high
        inputs = zip(map(shape_of, operands), values, strict=True)
        assert stream_through(body_of(op), *inputs) == expected, op


@pytest.mark.parametrize(("bits", "mantissa_bits"), [(4, 5), (13, 5), (14, 5), (25, 2)])
def test_a_float_equals_the_model_in_every_octave(bits, mantissa_bits):
    rng = np.random.default_rng(bits)
    powers = 1 << np.arange(bits)
    values = np.concatenate([powers - 1, powers, rng.integers(powers, 2 * powers)])
    body = partial(operations.STAGES["float"], mantissa_bits=mantissa_bits)
    expected = OPERATIONS["float"](values, mantissa_bits).tolist()
    assert stream_through(body, (bits, values)) == expected
