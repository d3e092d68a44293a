"""Assembles the whole device, from UART pin to UART pin."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module, ResetSignal, Value
from amaranth.back import verilog
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out, connect

from rbmc_hdl.chain import Station
from rbmc_hdl.dispatcher import Dispatcher
from rbmc_hdl.karhunen_loeve import KarhunenLoeveLane
from rbmc_hdl.lane import Lane
from rbmc_hdl.levy_ciesielski import LevyCiesielskiLane
from rbmc_hdl.link.replies import ReplyFramer
from rbmc_hdl.link.requests import RequestQueue
from rbmc_hdl.link.uart import Receiver, Transmitter
from rbmc_hdl.milstein import SERIAL_CLOCKS, MilsteinLane
from rbmc_hdl.milstein_average import AverageLane
from rbmc_hdl.milstein_extremes import ExtremesLane
from rbmc_hdl.milstein_wide import WIDE_STEPS, AffineLane, WideLane
from rbmc_hdl.pipeline import Pipeline
from rbmc_hdl.tailored.lane import TailoredLane, Tailoring
from rbmc_model.job import LANE_KINDS, MAX_LANES, Feature
from rbmc_model.karhunen_loeve import WIDE_WAYS
from rbmc_model.wire import BAUD, TAILORED_VERSION, Identity, TailoredIdentity

LANE_TYPES: dict[Feature, Callable[[], Lane]] = {
    LANE_KINDS["final"]: MilsteinLane,
    LANE_KINDS["average"]: AverageLane,
    LANE_KINDS["extremes"]: ExtremesLane,
    LANE_KINDS["kl"]: KarhunenLoeveLane,
    LANE_KINDS["lc"]: LevyCiesielskiLane,
    LANE_KINDS["wide"]: WideLane,
    LANE_KINDS["affine"]: AffineLane,
    LANE_KINDS["wide_kl"]: lambda: KarhunenLoeveLane(WIDE_WAYS),
}
TOP_MODULE = "rbmc_device"
_FEWEST_CLOCKS_PER_BIT = 4


@dataclass(frozen=True)
class Design:
    """A design says which lanes a device has, and how fast its clock and its UART run."""

    lanes: tuple[Feature, ...]
    clock_hz: float
    baud: float = BAUD
    serial: bool = False  # for a small chip: lanes of the kind "final", with one step in flight
    tailoring: Tailoring | None = None  # of all lanes, if they are tailored

    def __post_init__(self) -> None:
        if not 1 <= len(self.lanes) <= MAX_LANES:
            raise ValueError(f"a device has 1 to {MAX_LANES} lanes, not {len(self.lanes)}")
        if self.serial and set(self.lanes) != {LANE_KINDS["final"]}:
            raise ValueError("only lanes of the kind final can be serial")
        if self.divisor < _FEWEST_CLOCKS_PER_BIT:
            raise ValueError(f"the UART needs {_FEWEST_CLOCKS_PER_BIT} clocks a bit")

    @property
    def identity(self) -> Identity | TailoredIdentity:
        stock = Identity.of(() if self.tailoring else self.lanes, self.clock_hz)
        if (tailoring := self.tailoring) is None:
            return stock
        shared = (TAILORED_VERSION, stock.formats, stock.clock_khz)
        return TailoredIdentity(*shared, len(self.lanes), tailoring.pipelines, tailoring.digest)

    def lane(self, features: Feature) -> Lane | TailoredLane:
        if self.tailoring:
            return TailoredLane(self.tailoring)
        return MilsteinLane(serial=True) if self.serial else LANE_TYPES[features]()

    @property
    def divisor(self) -> int:
        return round(self.clock_hz / self.baud)

    @property
    def steps_per_clock(self) -> float:
        """Returns the steps that all SDE lanes take in a clock, fine and coarse, on
        a coupled level."""
        steps = self._ways(Feature.MILSTEIN, WIDE_STEPS)
        return steps / SERIAL_CLOCKS if self.serial else steps

    @property
    def terms_per_clock(self) -> float:
        """Returns the Karhunen-Loeve terms in a clock.

        There is a coarse one for every two fine ones.
        """
        return 1.5 * self._ways(Feature.KARHUNEN_LOEVE, WIDE_WAYS)

    def _ways(self, kind: Feature, if_wide: int) -> int:
        """Returns how many datapaths the lanes of one kind have together."""
        return sum(if_wide if Feature.WIDE in lane else 1 for lane in self.lanes if kind in lane)

    @property
    def baud_error(self) -> float:
        return abs(self.clock_hz / self.divisor / self.baud - 1)


def _add_with_local_reset(m: Module, name: str, block: wiring.Component, reset: Value) -> Value:
    """Adds a block whose reset comes a clock after `reset`, and returns that reset. One net for all
    blocks would span the chip."""
    domain = ClockDomain(f"{name}_sync")
    m.domains += domain
    m.d.comb += [domain.clk.eq(ClockSignal()), domain.rst.eq(Pipeline(m).driver(reset))]
    m.submodules[name] = DomainRenamer(domain.name)(block)
    return domain.rst


class Device(wiring.Component):
    """The device takes requests from a UART, runs them on its lanes, and sends the replies.

    - `rx`, `tx`: the serial line, high when idle. `rx` may be asynchronous.
    - `busy`: some lane has a job.
    - `error`: pulses when a frame is dropped.

    Its latency is that of the job and the line. docs/protocol.md has the messages.
    """

    rx: In(1, init=1)
    tx: Out(1, init=1)
    busy: Out(1)
    error: Out(1)

    def __init__(self, design: Design) -> None:
        self._design = design
        super().__init__()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        design = self._design
        identity = design.identity
        link: dict[str, wiring.Component] = {
            "receiver": Receiver(design.divisor),
            "queue": RequestQueue(),
            "dispatcher": Dispatcher(identity),
            "framer": ReplyFramer(),
            "transmitter": Transmitter(design.divisor),
        }
        for name, block in link.items():
            _add_with_local_reset(m, name, block, ResetSignal())
        receiver, queue, dispatcher, framer, transmitter = link.values()
        connect(m, receiver.bytes, queue.received)
        connect(m, queue.requests, dispatcher.requests)
        connect(m, dispatcher.replies, framer.replies)
        connect(m, framer.bytes, transmitter.bytes)
        m.d.comb += [receiver.pin.eq(self.rx), self.tx.eq(transmitter.pin)]
        m.d.sync += [self.busy.eq(dispatcher.busy), self.error.eq(queue.dropped)]

        stations = [Station(n, design.lane(kind)) for n, kind in enumerate(identity.lanes)]
        reset = ResetSignal()
        for number, station in enumerate(stations):
            reset = _add_with_local_reset(m, f"station{number}", station, reset)
            m.d.sync += dispatcher.finished[number].eq(station.finished)
        m.d.comb += [
            stations[0].beat_in.eq(dispatcher.beat),
            dispatcher.echo.eq(stations[0].echo_out),
        ]
        for near, far in pairwise(stations):
            m.d.comb += [far.beat_in.eq(near.beat_out), near.echo_in.eq(far.echo_out)]
        return m


def to_verilog(design: Design) -> str:
    """Returns plain Verilog with the portable bodies.

    Beside Device's ports it has `clk` and `rst`.
    """
    return verilog.convert(Device(design), name=TOP_MODULE, emit_src=False)
