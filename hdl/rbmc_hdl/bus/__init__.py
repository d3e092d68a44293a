"""This package puts the core on the buses of a user's design."""

from collections.abc import Callable

from amaranth.lib import wiring

from rbmc_hdl.bus.axi4_lite import Axi4LiteCore
from rbmc_hdl.bus.stream import StreamCore
from rbmc_hdl.bus.wishbone import WishboneCore
from rbmc_hdl.design import Design

TOP_MODULE = "rbmc_core"
BUSES: dict[str, Callable[[Design], wiring.Component]] = {
    "stream": StreamCore,
    "axi4-lite": Axi4LiteCore,
    "wishbone": WishboneCore,
}
