"""Chooses a run's back end: the first that can run the problem, of those that the options allow.

A back end is an arithmetic: float64, float32, or the fixed point of a lane, which is a sampling
core on the FPGA. Stock lanes are configured by tables at run time, and tailored lanes are generated
for one problem. The option `engine` names a floating-point back end, or what is to run the lanes: a
board, the RTL simulator, or their bit-exact model on the CPU, the twin.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from rbmc.api.options import AUTO, LANE_ENGINES, Options
from rbmc.backends.backend import Backend
from rbmc.backends.floating import Float32, Float64
from rbmc.backends.lanes import LaneProgram
from rbmc.backends.piloting import pilots_of
from rbmc.backends.stock.choice import stock_program
from rbmc.backends.tailored.choice import SCHEME, check_tailorable, refusal, tailored_program
from rbmc.backends.tailored.description import Description, read_description
from rbmc.engines.workload import Layout
from rbmc.errors import DeviceError, DoesNotFit, InputError
from rbmc.problem.definition import Problem, resolve, tuning_of
from rbmc.problem.dynamics import Dynamics
from rbmc.schemes.choice import Request, firsts_of_points
from rbmc.schemes.probing.coarsest_level import coarsest_level
from rbmc.schemes.probing.pilot import Pilot
from rbmc.schemes.quantities.quantity import Quantity

if TYPE_CHECKING:
    from rbmc.engines.attached import Attached


class Placement(NamedTuple):
    """A problem on its back end, with a pilot for each output and each sensitivity."""

    options: Options  # without the ports of boards that cannot run it, and with notes on those
    pilots: dict[Quantity, Pilot]
    layout: Layout

    @property
    def pilot(self) -> Pilot:
        """The pilot of the first output, which sets the levels and the back end for all."""
        return next(iter(self.pilots.values()))


# Puts a problem on one back end, or raises DoesNotFit.
Candidate = Callable[[], Placement]


def _first(candidates: Iterable[Candidate], separator: str = ", and ") -> Placement:
    reasons = []
    for candidate in candidates:
        try:
            return candidate()
        except DoesNotFit as reason:
            reasons.append(str(reason))
    raise DoesNotFit(separator.join(dict.fromkeys(reasons)))


def unfit_for_gateware(reason: object) -> InputError:
    return InputError(f"engine: the problem does not fit the gateware, as {reason}; use float64")


class Placer:
    """Places one problem, for any options that ask for the same scheme."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self._request = problem, request
        self._pilots = cache(partial(pilots_of, problem))
        self._is_system = isinstance(resolve(problem)[0], Dynamics)

    @property
    def pilots(self) -> dict[Quantity, Pilot]:
        return self._pilots(self._request)

    def place(
        self, options: Options, boards: "Attached | None" = None, stored: Description | None = None
    ) -> Placement:
        """Tries what the user asked for, in this order: a floating-point engine, tailored lanes,
        the attached boards, and an engine that runs lanes. Otherwise a system or a tuned problem
        gets float32, and any other problem a stock lane's twin or else float64.

        `stored` describes the tailored lanes of a checkpoint that the run continues.
        """
        if options.engine == "float64":
            return self._on(options, lambda *_: Float64())
        if options.engine == "float32":
            single = partial(Float32.of, fixed=bool(options.plan))
            return self._or_float64(options, partial(self._on, options, single))
        if options.tailored is not None or stored:
            return self._as_described(options, stored)
        if boards:
            try:
                return self._on_boards(options, boards)
            except DoesNotFit as reason:
                note = f"ran on the CPU: {reason}"
                options = replace(options, ports=(), notes=(*options.notes, note))
        if options.engine in LANE_ENGINES:
            try:
                return _first([partial(self.stock, options), partial(self._tailored, options)])
            except DoesNotFit as reason:
                raise unfit_for_gateware(reason) from None
        # No stock lane holds these, and float32 is faster than a tailored lane's twin.
        if self._is_system or not tuning_of(self.problem).is_empty:
            return self.place(replace(options, engine="float32"))
        return self.widened(options, 0)

    def widened(self, options: Options, widenings: int) -> Placement:
        """Places it on stock lanes with their ranges widened so many times, or else on float64."""
        return self._or_float64(options, partial(self.stock, options, widenings))

    def stock(self, options: Options, widenings: int = 0) -> Placement:
        program = partial(stock_program, fixed=bool(options.plan), widenings=widenings)
        return self._on(options, program)

    def _on(
        self, options: Options, backend: Callable[[Pilot, int, int], Backend], scheme: str = ""
    ) -> Placement:
        """`backend` takes the pilot, the coarsest level and the random bits of a normal variate."""
        pilots = self._pilots(self._request._replace(name=scheme or self._request.name))
        pilot = next(iter(pilots.values()))
        best = max(map(coarsest_level, firsts_of_points(pilots)))
        coarsest = options.levels[0] if options.levels else best
        layout = Layout(coarsest, backend(pilot, coarsest, int(options.bits)))
        return Placement(options, pilots, layout)

    def _or_float64(self, options: Options, candidate: Candidate) -> Placement:
        try:
            return candidate()
        except DoesNotFit as reason:
            placement = self._on(options, lambda *_: Float64())
            return placement._replace(layout=placement.layout._replace(fallback_reason=str(reason)))

    def _tailored(self, options: Options, description: Description | None = None) -> Placement:
        check_tailorable(self.problem, options.sensitivities)
        program = partial(tailored_program, self.problem, description, self._request.fixed)
        placement = self._on(options, program, SCHEME)
        if not (layout := placement.layout).backend.description:
            note = "ran on float64: a lane's few bits do not resolve this problem"
            return placement._replace(options=replace(options, notes=(*options.notes, note)))
        if self._request.fixed:  # its digits are released
            return placement
        single = Float32.of(placement.pilot, layout.coarsest, int(options.bits), fixed=False)
        return placement._replace(layout=layout._replace(beside_lanes=single))

    def _as_described(self, options: Options, stored: Description | None) -> Placement:
        named = options.tailored not in (None, AUTO)
        description = read_description(Path(options.tailored or "")) if named else stored
        try:
            return self._tailored(options, description)
        except DoesNotFit as reason:
            raise refusal(reason, str(options.tailored) if named else "") from None

    def _on_boards(self, options: Options, boards: "Attached") -> Placement:
        """On the lanes of the first board that holds the problem. Stock lanes go first."""

        def on_board(port: str) -> Placement:
            description, device = boards.description(port), boards.devices[port]
            try:
                if description:
                    return self._tailored(options, description)
                placement = self.stock(options)
            except DoesNotFit as reason:
                raise DoesNotFit(
                    f"{port} has {device.contents}, which do not hold this problem, as {reason}"
                ) from None
            if lacks := device.why_not(cast(LaneProgram, placement.layout.backend)):
                raise DoesNotFit(f"{port}: {lacks}")
            return placement

        is_stock = not self.widened(options, 0).layout.fallback_reason
        if not is_stock:
            check_tailorable(self.problem, options.sensitivities)  # before any port is opened
        try:
            ports = boards.stock_first()
        except DeviceError as error:
            # Only a scalar SDE that no stock lane holds goes on without its named port.
            if is_stock or self._is_system or AUTO in options.ports or options.engine:
                raise
            raise DoesNotFit(error) from None
        try:
            return _first((partial(on_board, port) for port in ports), "; ")
        except DoesNotFit as reason:
            if options.engine != "board":
                raise
            remedy = "; `rbmc build FILE --board NAME` makes lanes for it"
            raise DeviceError(f"{reason}{remedy * ('rbmc build' not in str(reason))}") from None
