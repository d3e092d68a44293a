"""Builds the GW2A's body for the multiplier. Yosys infers the RAMs."""

from amaranth import ClockSignal, Const, Instance, Module

from rbmc_hdl.primitives import Multiplier


def multiplier(block: Multiplier) -> Module:
    """Builds the body of a `Multiplier` from one MULT18X18, with registered inputs and output.

    nextpnr does not time this block, so no path may run through it.
    """
    m = Module()
    m.submodules.block = Instance(
        "MULT18X18",
        p_AREG=Const(1),
        p_BREG=Const(1),
        p_OUT_REG=Const(1),
        i_CLK=ClockSignal(),
        i_CE=1,
        i_RESET=0,
        i_A=block.a,
        i_B=block.b,
        i_ASIGN=1,
        i_BSIGN=1,
        i_ASEL=0,
        i_BSEL=0,
        i_SIA=Const(0, 18),
        i_SIB=Const(0, 18),
        o_DOUT=block.product,
    )
    return m


class HardBlocks:
    """Mixed into a platform, this gives the gateware the body above."""

    get_multiplier = staticmethod(multiplier)
