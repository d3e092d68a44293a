"""Says what a device or a core holds."""

from collections.abc import Callable
from dataclasses import dataclass

from rbmc_hdl.karhunen_loeve import KarhunenLoeveLane
from rbmc_hdl.lane import Lane
from rbmc_hdl.levy_ciesielski import LevyCiesielskiLane
from rbmc_hdl.milstein import SERIAL_CLOCKS, MilsteinLane
from rbmc_hdl.milstein_average import AverageLane
from rbmc_hdl.milstein_extremes import ExtremesLane
from rbmc_hdl.milstein_wide import WIDE_STEPS, AffineLane, WideLane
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
FEWEST_CLOCKS_PER_BIT = 4


@dataclass(frozen=True)
class Design:
    """A design says which lanes a device has, and how fast its clock and its UART run."""

    lanes: tuple[Feature, ...]
    clock_hz: float
    baud: float | None = BAUD  # none for a core, which has no UART
    serial: bool = False  # for a small chip: lanes of the kind "final", with one step in flight
    tailoring: Tailoring | None = None  # of all lanes, if they are tailored

    def __post_init__(self) -> None:
        if not 1 <= len(self.lanes) <= MAX_LANES:
            raise ValueError(f"a device has 1 to {MAX_LANES} lanes, not {len(self.lanes)}")
        if self.serial and set(self.lanes) != {LANE_KINDS["final"]}:
            raise ValueError("only lanes of the kind final can be serial")
        if self.baud and self.divisor < FEWEST_CLOCKS_PER_BIT:
            raise ValueError(f"the UART needs {FEWEST_CLOCKS_PER_BIT} clocks a bit")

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
    def clocks_per_bit(self) -> float:
        assert self.baud, "a core has no UART"
        return self.clock_hz / self.baud

    @property
    def divisor(self) -> int:
        return round(self.clocks_per_bit)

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
        return abs(self.clocks_per_bit / self.divisor - 1)
