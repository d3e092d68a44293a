"""Compiles a Gaussian process into the tables and registers of its lane."""

import math

import numpy as np

from rbmc.backends.stock.payoff_tables import LARGEST_SHIFT, integrand_table, payoff_table
from rbmc.backends.stock.program import StockProgram, terms_from
from rbmc.backends.stock.ranges import Ranges
from rbmc.backends.stock.tables import Axis, exponent_for, memory_of
from rbmc.errors import DoesNotFit
from rbmc.problem.expressions.evaluate import numerical
from rbmc.problem.expressions.functions import TIME, X
from rbmc.problem.functional import FINAL, Functional
from rbmc.schemes.gaussian.karhunen_loeve import KarhunenLoeveScheme
from rbmc.schemes.gaussian.levy_ciesielski import LevyCiesielskiScheme
from rbmc_model import bit_numbers, quantile, table
from rbmc_model import karhunen_loeve as kl
from rbmc_model import levy_ciesielski as lc
from rbmc_model.formats import NORMAL_FRACTION_BITS, POSITION_BITS, SEGMENTS, WORD_BITS, IntArray
from rbmc_model.payoff import MIDDLE, ZOOM_BITS, integrand

_SQUARE_SCALE = 1 / 8  # so that the square of the largest normal fits a page


def _bit_codes(scheme: KarhunenLoeveScheme, finest: int) -> tuple[list[int], IntArray]:
    """Returns each level's budget and each term's demerit.

    A rounded-up difference depends only on the whole parts and on the order of the fractions. A
    budget thus keeps its fraction's rank, which gives the paper's bit numbers without error.
    """
    beta, alpha = scheme.law.decay
    importances = np.round(bit_numbers.importance(np.exp2(np.arange(finest + 1.0)), beta, alpha), 9)
    ranks = np.unique(np.round(importances % 1, 9), return_inverse=True)[1]
    budgets = ((importances.astype(np.int64) + 1) << kl.RANK_BITS) + ranks
    demerits = np.zeros(1 << finest, np.int64)
    for level, budget in enumerate(budgets):
        bits = bit_numbers.unclamped_karhunen_loeve(1 << level, beta, alpha)
        least = budget - (bits << kl.RANK_BITS)
        demerits[: 1 << level] = np.maximum(demerits[: 1 << level], least)
    budgets += scheme.extra_bits << kl.RANK_BITS
    if budgets.max() >> kl.DEMERIT_BITS:
        raise DoesNotFit("its bit numbers are too large for the table of terms")
    return budgets.tolist(), demerits


def compile_karhunen_loeve(
    scheme: KarhunenLoeveScheme, functional: Functional, ranges: Ranges
) -> StockProgram:
    """Returns the program for the Karhunen-Loeve lane, or raises DoesNotFit."""
    if scheme.needs_paths or len(scheme.quadratics) != 1:
        raise DoesNotFit(
            "the Karhunen-Loeve lane holds a function of one linear statistic or of the norm"
        )
    ((symbol, form),) = scheme.quadratics.items()
    if form.linear and form.square:
        raise DoesNotFit("the integrand has both a linear and a quadratic part")
    finest = min(kl.MAX_LEVEL, scheme.law.finest_fixed, scheme.finest)
    if ranges.coarsest > finest:
        raise DoesNotFit(f"the lane's table of terms ends with level {finest}")
    squared = form.linear is None
    eigenvalues = scheme.law.eigenvalues(1 << finest)
    if form.linear:
        coefficients, noise = np.sqrt(eigenvalues) * form.linear(1 << finest), quantile.rom()
    else:
        coefficients = eigenvalues * abs(form.square) / _SQUARE_SCALE
        noise = quantile.page_of(lambda tail: quantile.ndtri(tail) ** 2, _SQUARE_SCALE)
    sign = -1 if form.square < 0 else 1

    # The sum's last bit is worth unit / 2^fraction_bits, for coefficients in `unit`.
    axis, fraction_bits = ranges.of(symbol), NORMAL_FRACTION_BITS - kl.TERM_DROPPED_BITS
    coarsest = axis.half_width * 2.0 ** (ZOOM_BITS - (POSITION_BITS - 1) + fraction_bits)
    finest_unit = np.abs(coefficients).max() / (table.LARGEST_VALUE - 1)
    shift = exponent_for(finest_unit, coarsest, LARGEST_SHIFT)
    if shift < 0:
        raise DoesNotFit("the statistic's range is too narrow for its terms")
    unit = coarsest / 2**shift
    codes = np.rint(coefficients / unit).astype(np.int64)

    def start(level: int) -> int:
        constant = form.constant - axis.middle
        if form.square:  # with the mean of what rounding took from the eigenvalues
            held = codes[: 1 << level] * (unit * _SQUARE_SCALE / abs(form.square))
            constant += form.square * scheme.missing_square(level, held)
        # Each term is truncated, by half a bit on average.
        truncated = np.count_nonzero(codes[: 1 << level]) // 2
        return round(sign * constant * 2.0**fraction_bits / unit) + int(truncated)

    if max(abs(start(0)), abs(start(finest))) >= 2 ** (kl.ACCUMULATOR_BITS - 2):
        raise DoesNotFit("the statistic's mean is too large beside its spread")
    budgets, demerits = _bit_codes(scheme, finest)
    settings = {
        (level, coupled): kl.KarhunenLoeveSettings(
            level=level,
            coupled=coupled,
            squared=squared,
            accumulator_shift=shift,
            least_bits=min(1 + scheme.extra_bits, WORD_BITS),
            fine_budget=budgets[level],
            coarse_budget=budgets[level - coupled],
            fine_start=start(level),
            coarse_start=start(level - coupled),
        )
        for level, coupled in terms_from(ranges.coarsest, finest)
    }
    outer = numerical(functional.outer, symbol)
    entries, scale = payoff_table(lambda z: outer(axis.middle + sign * z), Axis(0, axis.half_width))
    tables = {
        table.PAYOFF: entries,
        table.NOISE: noise[:SEGMENTS],
        table.TERMS: kl.encode(codes, demerits),
    }
    return StockProgram(memory_of(tables), scale, settings)


def compile_levy_ciesielski(
    scheme: LevyCiesielskiScheme, functional: Functional, ranges: Ranges
) -> StockProgram:
    """Returns the program for the Levy-Ciesielski lane, or raises DoesNotFit."""
    if functional.extremes or len(functional.statistics) > 1:
        raise DoesNotFit("the Levy-Ciesielski lane holds a function of one integral or of final(x)")
    deviation, reach = math.sqrt(scheme.law.horizon), ranges.of_states()
    widest = (abs(reach.middle) + reach.half_width) / deviation
    height_shift = min(max(math.ceil(math.log2(2 * widest)), 0), 7)
    states = Axis(0, deviation * 2 ** (height_shift - 1))
    symbol, axis, shift, tables = FINAL, states, 0, {}
    if functional.integrands:
        ((symbol, g),) = functional.integrands.items()
        if g.has(TIME):
            raise DoesNotFit("the integrand depends on t")
        axis = ranges.of(symbol)
        weighted = numerical(scheme.law.horizon * g, X)
        tables[table.INTEGRAND], shift = integrand_table(weighted, states, axis)
    tables[table.PAYOFF], scale = payoff_table(numerical(functional.outer, symbol), axis)
    memory = memory_of(tables)
    settings = {
        (level, coupled): lc.LevyCiesielskiSettings(
            level=level,
            coupled=coupled,
            free_end=not scheme.law.bridge,
            extra_bits=scheme.extra_bits,
            height_shift=height_shift,
            integrates=symbol != FINAL,
            accumulator_shift=shift + level + 1,  # the trapezoids count each node twice
            first_term=int(integrand(memory, MIDDLE)) if functional.integrands else 0,
        )
        for level, coupled in terms_from(ranges.coarsest, scheme.finest)
    }
    return StockProgram(memory, scale, settings)
