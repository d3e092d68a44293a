"""These cocotb benches know the device only by its UART pins."""

import cocotb
from cocotb.clock import Clock
from cocotb.queue import Queue
from cocotb.triggers import ClockCycles, FallingEdge, Timer

from rbmc_model import milstein, wire
from rbmc_model.framing import Deframer, frame
from rbmc_model.job import lanes
from rbmc_model.payoff import Sums
from rbmc_model.record import unpack
from rbmc_model.wire import Answer, Message, Request
from tests.support import milstein_job, random_memory

LANES = lanes(final=1, average=1)
CLOCK_NS, BIT_NS = 10, 40
bench = cocotb.test(timeout_time=50, timeout_unit="ms")


class Host:
    def __init__(self, device):
        self.device, self.replies = device, Queue()

    async def power_up(self):
        Clock(self.device.clk, CLOCK_NS, "ns", impl="gpi").start()
        self.device.rx.value, self.device.rst.value = 1, 1
        await ClockCycles(self.device.clk, 4, rising=False)
        self.device.rst.value = 0
        cocotb.start_soon(self._listen())
        return self

    async def write(self, data):
        for byte in data:
            for bit in (0, *((byte >> place) & 1 for place in range(8)), 1):
                self.device.rx.value = bit
                await Timer(BIT_NS, "ns")

    async def ask(self, message, tag=1):
        await self.write(frame(message.tagged(tag)))
        return await self.replies.get()

    async def _listen(self):
        deframer = Deframer()
        while True:
            await FallingEdge(self.device.tx)
            await Timer(BIT_NS // 2 + 1, "ns")
            byte = 0
            for place in range(9):
                await Timer(BIT_NS, "ns")
                byte |= int(self.device.tx.value) << place
            assert byte >> 8, "no stop bit"
            for message in deframer.feed(bytes([byte & 0xFF])):
                self.replies.put_nowait(wire.parse_reply(message))


@bench
async def reports_what_it_is(device):
    host = await Host(device).power_up()
    reply = await host.ask(Message(Request.IDENTIFY), tag=0x7E7D_1234)
    assert (reply.answer, reply.tag, reply.owner) == (Answer.IDENTITY, 0x7E7D_1234, 0x1234)
    identity = unpack(wire.Identity, reply.body)
    assert identity[:3] == (wire.PROTOCOL_VERSION, wire.FORMATS, 100_000)
    assert identity.lanes == LANES


@bench
async def ignores_a_damaged_frame(device):
    host = await Host(device).power_up()
    await host.write(frame(Message(Request.IDENTIFY).tagged(4)).replace(b"\x04", b"\x05"))
    assert (await host.ask(Message(Request.IDENTIFY), tag=6)).tag == 6


@bench
async def refuses_what_it_cannot_do(device):
    host = await Host(device).power_up()
    job = wire.job_message(milstein_job(0, 0, 1))
    for message in (
        Message(0x55, b"unknown"),
        job._replace(body=job.body[1:]),
        job._replace(body=job.body * 3),
        job._replace(body=b""),
        job._replace(opcode=0xFF),
        job._replace(lane=len(LANES)),
    ):
        assert (await host.ask(message)).answer == Answer.REFUSED


@bench
async def runs_queued_jobs_like_the_model(device):
    host = await Host(device).power_up()
    memory = random_memory(3584)
    for message in wire.table_messages(memory):
        assert (await host.ask(message)).answer == Answer.WRITTEN
    jobs = [milstein_job(5, 1, 200, mode) for mode in (milstein.FINAL, milstein.AVERAGE) * 2]
    jobs += [milstein_job(0, 0, 1000)]
    for tag, job in enumerate(jobs):
        await host.write(frame(wire.job_message(job).tagged(tag)))
    replies = [await host.replies.get() for _ in jobs]
    assert {reply.tag: unpack(Sums, reply.body) for reply in replies} == {
        tag: milstein.run(memory, *job).sums() for tag, job in enumerate(jobs)
    }
    assert {reply.lane for reply in replies} == {0, 1}
