"""This cocotb bench takes a whole run through a core's bus, with stalls and a reset."""

import os
import queue
import random
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import count
from pathlib import Path
from unittest import mock

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge
from cocotbext import axi
from cocotbext.wishbone.driver import WBOp, WishboneMaster

from rbmc.engines.device import Device
from rbmc.engines.transports.mapped import MappedPort
from rbmc_model.registers import SIGNATURE, Register
from tests.core.support import CLOCK_HZ, estimate

CLOCK_NS = 10
BUS, FOLDER = os.environ.get("CORE_BUS"), Path(os.environ.get("CORE_FOLDER", ""))
_random = random.Random(1)


def stalls():
    """Pauses of all lengths up to those that fill the core's buffers."""
    for _ in count():
        yield from [False] * _random.randint(1, 60)
        yield from [True] * _random.choice([1] * 30 + [2, 3, 5, 20] * 5 + [150])


class Driver:
    """The host's side of a bus. Its threads hand each access to the bench, and wait for it."""

    def __init__(self, core):
        self.core, self.calls, self.clocks = core, queue.SimpleQueue(), 0

    def call(self, coroutine):
        self.calls.put((coroutine, done := Future()))
        return done.result()

    def now(self):
        return self.clocks / CLOCK_HZ

    def close(self): ...


class Streams(Driver):
    def __init__(self, core):
        super().__init__(core)
        self._source, self._sink = (
            kind(axi.AxiStreamBus.from_prefix(core, name), core.clk, core.rst)
            for kind, name in ((axi.AxiStreamSource, "s_axis"), (axi.AxiStreamSink, "m_axis"))
        )
        for side in (self._source, self._sink):
            side.set_pause_generator(stalls())
            side.log.disabled = True

    def port(self):
        return self

    def write(self, data):
        self.call(self._source.send(data))

    def read(self):
        async def read():
            await ClockCycles(self.core.clk, 200)
            return bytes(self._sink.read_nowait())

        return self.call(read())


class Registers(Driver):
    def port(self):
        port = MappedPort(self)
        port.now = self.now
        return port

    def __getitem__(self, address):
        return self.call(self.access(address))

    def __setitem__(self, address, word):
        self.call(self.access(address, word))


class Axi4Lite(Registers):
    def __init__(self, core):
        super().__init__(core)
        master = axi.AxiLiteMaster(axi.AxiLiteBus.from_prefix(core, "s_axi"), core.clk, core.rst)
        self.master, writes, reads = master, master.write_if, master.read_if
        channels = writes.aw_channel, writes.w_channel, writes.b_channel
        for channel in (*channels, reads.ar_channel, reads.r_channel):
            channel.set_pause_generator(stalls())
        writes.log.disabled = True

    async def access(self, address, word=None):
        if word is None:
            return await self.master.read_dword(4 * address)
        return await self.master.write_dword(4 * address, word)

    async def write_second_byte(self, address):
        await self.master.write(4 * address + 1, b"\x55")


class Wishbone(Registers):
    def __init__(self, core):
        super().__init__(core)
        names = {name: name for name in ("cyc", "stb", "we", "adr", "sel", "ack")}
        names |= {"datwr": "dat_w", "datrd": "dat_r"}
        self.master = WishboneMaster(core, "wb", core.clk, timeout=100, signals_dict=names)

    async def access(self, address, word=None, select=0xF):
        operation = WBOp(address, word, idle=_random.choice([0, 0, 1, 7]), sel=select)
        (result,) = await self.master.send_cycle([operation])
        return int(result.datrd)

    async def write_second_byte(self, address):
        await self.access(address, 0x5555, select=0b10)


async def reset(core):
    await FallingEdge(core.clk)
    core.rst.value = 1
    await FallingEdge(core.clk)
    core.rst.value = 0


async def powered_up(core):
    Clock(core.clk, CLOCK_NS, "ns", impl="gpi").start()
    await FallingEdge(core.clk)
    driver = {"stream": Streams, "axi4-lite": Axi4Lite, "wishbone": Wishbone}[BUS](core)
    await reset(core)
    return driver


@cocotb.test(timeout_time=20, timeout_unit="ms")
async def a_run_with_a_reset_in_mid_job_gives_the_twins_digits(core):
    driver, resets = await powered_up(core), 0
    with (
        mock.patch("rbmc.engines.device.open_port", lambda *_: driver.port()),
        mock.patch.object(
            Device, "_recover", autospec=True, side_effect=Device._recover
        ) as recover,
        mock.patch.object(Device, "submit", autospec=True, side_effect=Device.submit) as submit,
        ThreadPoolExecutor(1) as host,
    ):
        run = host.submit(estimate, FOLDER, port="core")
        run.add_done_callback(lambda _: driver.calls.put(None))
        while call := driver.calls.get():
            coroutine, done = call
            try:
                answer = await coroutine
            except BaseException:  # the host's threads would wait for ever
                os._exit(1)
            driver.clocks = get_sim_time("ns") / CLOCK_NS
            if core.busy.value and submit.call_count > 1 and not resets:  # after the self-test
                await reset(core)
                resets += 1
            done.set_result(answer)
    assert run.result() == estimate(FOLDER)
    assert (resets, recover.call_count) == (1, 1)


@cocotb.test(skip=BUS == "stream", timeout_time=1, timeout_unit="ms")
async def only_the_hosts_registers_take_a_write(core):
    driver = await powered_up(core)
    registers = [register // 4 for register in Register if register < Register.REQUESTS]
    before = [await driver.access(address) for address in registers]
    for register in (Register.SIGNATURE, Register.REQUEST_HEAD, Register.REPLY_TAIL, 0xFFC):
        await driver.access(register // 4, 0x55)
    await driver.write_second_byte(Register.REPLY_HEAD // 4)
    assert [await driver.access(address) for address in registers] == before
    assert (before[0], await driver.access(0xFFC // 4)) == (SIGNATURE, 0)
