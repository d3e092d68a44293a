"""From independent normals to correlated ones."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy

from rbmc.graph.nodes import Value, is_number, multiply_add
from rbmc.graph.tracing import generic, stacked, traced_call
from rbmc.problem.dynamics import Dynamics
from rbmc.problem.expressions.evaluate import constant
from rbmc.problem.expressions.parameter import split_constant
from rbmc_model.formats import FloatArray

_ROUNDING, _ALIKE = 1e-12, 1e-9


def with_merged_noises(dynamics: Dynamics) -> Dynamics:
    """Merges noises that enter an equation in a fixed mix, as in b (0.6 dW1 + 0.8 dW2)."""
    units = np.eye(len(dynamics.correlation))
    mixes: dict[tuple[float, ...], int] = {}
    equations = []
    for equation in dynamics.equations:
        weights: dict[sympy.Expr, dict[int, Value]] = {}
        for noise, loading in equation.loadings.items():
            number, shape = split_constant(loading, sympy.Mul)
            weights.setdefault(shape, {})[noise] = constant(number)
        loadings: dict[int, sympy.Expr] = {}
        for shape, by_noise in weights.items():
            (first, size), *others = by_noise.items()
            mix = units[first]
            if others:
                weight: Value = sum(number * units[noise] for noise, number in by_noise.items())
                variance = (np.outer(weight, weight) * dynamics.correlation).sum()
                if not variance > _ROUNDING * (weight * weight).sum():
                    continue
                size = traced_call(math.sqrt, variance)
                mix = weight / size
            noise = mixes.setdefault(tuple(mix), len(mixes))
            loadings[noise] = loadings.get(noise, 0) + size * shape
        equations.append(equation._replace(loadings=loadings))
    rows = stacked(map(stacked, mixes)).reshape(len(mixes), len(units))
    correlation = np.einsum("aj,jb->ab", rows, np.einsum("jk,bk->jb", dynamics.correlation, rows))
    return replace(dynamics, equations=tuple(equations), correlation=correlation)


def root_of(correlation: FloatArray, leading: Sequence[int] = ()) -> FloatArray:
    """A matrix R of full column rank with R R' = correlation, by Cholesky's eliminations.

    Among many correlated noises the first column is their common move, as Sobol points spread
    their first dimensions best. Otherwise the `leading` noises come first, which keeps them pure.
    """
    size, usual = len(correlation), generic(correlation)
    directions = np.eye(size)[[*leading, *range(size)]]
    if 2 < size < min(np.count_nonzero(usual), 2 * usual.sum()):
        directions = np.vstack([np.ones(size), directions])
    root: FloatArray = traced_call(_eliminated, correlation, directions)
    traced_call(np.size, root)  # a guard on the rank
    return root


def _eliminated(correlation: FloatArray, directions: FloatArray) -> FloatArray:
    rest, columns = correlation.copy(), []
    for direction in directions:
        shared = (rest * direction).sum(axis=1)
        if (variance := (shared * direction).sum()) > _ROUNDING:
            columns.append(shared / np.sqrt(variance))
            rest -= np.outer(columns[-1], columns[-1])
    root = np.array(columns).reshape(len(columns), len(rest)).T
    return np.where(np.abs(root) > _ROUNDING, root, 0.0)


def dot(pairs: Iterable[tuple[Value, Value]], start: Value = 0.0) -> Value:
    """Sums products, and leaves out the operations that a plain 0 or 1 makes needless."""
    total = start
    for weight, value in pairs:
        if is_number(weight, 0) or is_number(value, 0):
            continue
        if is_number(total, 0):
            total = value if is_number(weight, 1) else weight * value
        else:
            total = multiply_add(weight, value, total)
    return total


def mixed(root: FloatArray, independent: Sequence[Value]) -> list[Value]:
    rows = np.where(np.abs(root) > _ROUNDING, root, 0.0)
    return [dot(zip(row, independent, strict=True)) for row in rows]


def mixed_in_a_chain(root: FloatArray, independent: Sequence[Value]) -> list[Value]:
    """Mixes normals as `mixed` does, but a row that starts with a multiple of the row before it
    takes that row's partial sum. With one common factor, n noises then need 3 n terms."""
    rows, normals = np.where(np.abs(root) > _ROUNDING, root, 0.0), []
    weights, partial_sum = rows[0, :0], 0.0
    for row in rows:
        known, last = len(weights), np.flatnonzero(row).max(initial=0)
        ratio = row[0] / weights[0] if known and weights[0] else 0.0
        if not (ratio and np.allclose(row[:known], ratio * weights, rtol=_ALIKE, atol=0)):
            known, ratio, partial_sum = 0, 1.0, 0.0
        last = max(last, known)
        partial_sum = dot(
            zip(row[known:last] / ratio, independent[known:], strict=False), partial_sum
        )
        weights = row[:last] / ratio
        own = zip(row[last:], independent[last:], strict=True)
        normals.append(dot([(ratio, partial_sum), *own]))
    return normals


def variance_of(root: FloatArray, loadings: Mapping[int, Value]) -> Value:
    """Returns the variance of the sum of each loading times its noise."""
    if len(loadings) == 1:
        return dot((loading, loading) for loading in loadings.values())
    parts = [dot((column[noise], b) for noise, b in loadings.items()) for column in root.T]
    return dot((part, part) for part in parts)
