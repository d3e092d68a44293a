"""Keeps track of which lanes are busy, and with which request."""

from typing import Any

from amaranth import Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from rbmc_hdl.naming import signals
from rbmc_hdl.pipeline import Pipeline
from rbmc_hdl.primitives import Ram
from rbmc_model.job import Feature
from rbmc_model.wire import ANY_LANE, FEATURE_BITS, TAG_BYTES, Request


class Scoreboard(wiring.Component):
    """The scoreboard visits one lane at a time, and tells the dispatcher what that lane can do.

    `needs`, `wanted_lane` and `tag` come from the header of the waiting job. `advance`, `assign`
    and `release` are pulses: they move on to the next lane, give this one the job, and take its
    sums. The outputs are right `latency` clocks after the inputs last changed.
    """

    latency = 6

    def __init__(self, lanes: tuple[Feature, ...]) -> None:
        self._lanes = lanes
        super().__init__(
            {
                "finished": In(len(lanes)),  # each toggles when its lane ends a job
                "any_busy": Out(1),
                # The job that waits.
                "needs": In(FEATURE_BITS),
                "wanted_lane": In(8),
                "tag": In(8 * TAG_BYTES),
                "possible": Out(1),  # some lane can run it
                # The visited lane.
                "advance": In(1),
                "assign": In(1),
                "release": In(1),  # its sums have been collected
                "more": In(1),  # and it has further ones
                "lane": Out(range(max(len(lanes), 2))),
                "takes_job": Out(1),
                "has_sums": Out(1),
                "lane_tag": Out(8 * TAG_BYTES),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        lanes, registered = self._lanes, Pipeline(m).registered
        visited = Signal(len(lanes), init=1)
        busy, collected = signals("busy collected", len(lanes))
        with m.If(self.advance):
            m.d.sync += [visited.eq(visited.rotate_left(1)), self.lane.eq(self.lane + 1)]
            with m.If(visited[-1]):
                m.d.sync += self.lane.eq(0)
        with m.If(self.assign):
            m.d.sync += busy.eq(busy | visited)
        with m.If(self.release):
            m.d.sync += collected.eq(collected ^ visited)
            with m.If(~self.more):
                m.d.sync += busy.eq(busy & ~visited)

        able = {
            kind: registered((self.needs & ~Const(kind % Request.JOB, FEATURE_BITS)) == 0)
            for kind in lanes
        }
        wanted = [registered(self.wanted_lane.matches(ANY_LANE, n)) for n in range(len(lanes))]
        suited = registered(Cat(able[kind] for kind in lanes) & Cat(wanted))
        m.d.sync += [
            self.any_busy.eq(busy.any()),
            self.possible.eq(suited.any()),
            self.takes_job.eq(registered(visited & suited & ~busy).any()),
            self.has_sums.eq(registered(visited & (registered(self.finished) ^ collected)).any()),
        ]

        m.submodules.tags = tags = Ram(len(self.tag), 1 << len(self.lane))
        m.d.comb += [tags.read_address.eq(self.lane), self.lane_tag.eq(tags.read_data)]
        m.d.comb += tags.write(self.lane, self.tag, self.assign)
        return m
