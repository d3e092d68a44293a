"""Sets a problem up on the stock lane that has its scheme."""

from dataclasses import replace

import numpy as np

from rbmc.backends.backend import check_finite_tails
from rbmc.backends.stock.gaussian import compile_karhunen_loeve, compile_levy_ciesielski
from rbmc.backends.stock.milstein import compile_milstein
from rbmc.backends.stock.program import StockProgram
from rbmc.backends.stock.ranges import MARGINS, Ranges
from rbmc.errors import DoesNotFit
from rbmc.problem.callback import Callback
from rbmc.schemes.gaussian.karhunen_loeve import KarhunenLoeveScheme
from rbmc.schemes.gaussian.levy_ciesielski import LevyCiesielskiScheme
from rbmc.schemes.milstein.scheme import MilsteinScheme
from rbmc.schemes.probing.pilot import Pilot
from rbmc_model.formats import WORD_BITS

# With fewer steps than this in the payoff's deviation, the correction costs as much as float64.
_FEWEST_PAYOFF_STEPS = 2


def stock_program(
    pilot: Pilot, coarsest: int, bits: int = WORD_BITS, fixed: bool = True, widenings: int = 0
) -> StockProgram:
    """Unless the plan is `fixed`, it has only the levels that are worth a lane."""
    check_finite_tails(pilot, coarsest)
    scheme, functional = pilot.scheme, pilot.scheme.functional
    ranges = Ranges(pilot, coarsest, widenings)
    if isinstance(functional, Callback):
        raise DoesNotFit("the functional is a Python function")
    if not scheme.on_stock_lanes:
        raise DoesNotFit(scheme.reason or f"it needs a scheme that no lane has ({scheme.name})")
    if ranges.widenings >= len(MARGINS):
        raise DoesNotFit("paths leave even the widest range of the tables")
    with np.errstate(all="ignore"):
        if isinstance(scheme, KarhunenLoeveScheme):
            program = compile_karhunen_loeve(scheme, functional, ranges)
        elif isinstance(scheme, LevyCiesielskiScheme):
            program = compile_levy_ciesielski(scheme, functional, ranges)
        else:
            assert isinstance(scheme, MilsteinScheme)
            program = compile_milstein(scheme, ranges, bits)
    if 0 < pilot.deviation < _FEWEST_PAYOFF_STEPS * program.scale.unit:
        raise DoesNotFit("its rarest values lie too far beyond its usual ones for 18-bit tables")
    if not fixed:
        # A difference that drowns in the payoff's rounding costs less without the gateware.
        program = program.before(pilot.first_level_below(program.scale.unit**2 / 2))
    return replace(program, widenings=widenings)
