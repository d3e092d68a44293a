from amaranth import Module, Signal
from amaranth.sim import Simulator

from rbmc_hdl.pipeline import Pipeline, Timed


def simulate(circuit, *benches):
    simulator = Simulator(circuit)
    simulator.add_clock(1e-6)
    for bench in benches:
        simulator.add_testbench(bench)
    simulator.run()


def stream_through(datapath, *inputs):
    """Feeds one item a clock, and returns the outputs. Each input is a shape and its values."""
    pipe = Pipeline(Module())
    ports = [Signal(shape) for shape, _ in inputs]
    result = datapath(pipe, *(Timed(port, 0) for port in ports))
    items = list(zip(*(values for _, values in inputs), strict=True))
    outputs = []

    async def bench(context):
        for item in items + [[0] * len(ports)] * result.time:
            for port, value in zip(ports, item, strict=True):
                context.set(port, int(value))
            outputs.append(context.get(result.value))
            await context.tick()

    simulate(pipe.m, bench)
    return outputs[result.time :]


def run_on_lane(lane, memory, jobs, clocks=None):
    """Returns the sums of each job. The list `clocks` is told how long each took."""
    answers = []

    async def bench(context):
        for address, entry in enumerate(memory.tolist()):
            context.set(lane.tables, {"write": {"address": address, "entry": entry}, "strobe": 1})
            await context.tick()
            context.set(lane.tables.strobe, 0)
            await context.tick()
        for job in jobs:
            context.set(lane.job, {"settings": job.settings._asdict(), "draw": job.draw._asdict()})
            await context.tick().repeat(4)
            context.set(lane.start, 1)
            await context.tick()
            context.set(lane.start, 0)
            taken = 0
            while not context.get(lane.done) and taken < 20_000:
                await context.tick()
                taken += 1
            if clocks is not None:
                clocks.append(taken)
            sums = context.get(lane.sums)
            answers.append((sums.total, sums.squares, sums.overflows))

    simulate(lane, bench)
    return answers
