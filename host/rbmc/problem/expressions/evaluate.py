"""Evaluates expression trees on arrays, or on the nodes of a step graph."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from rbmc.problem.expressions.parameter import Parameter
from rbmc_model.formats import FloatArray

_Operation = tuple[Callable[..., Any], tuple[int, ...]]  # and the slots of its operands
# The logarithm comes from differentiating a power. All other functions bring their own body.
_SYMPY_BODIES: dict[type, Callable[..., Any]] = {sympy.Pow: operator.pow, sympy.log: np.log}


def _names(term: sympy.Expr) -> list[str]:
    """Returns the names of the symbols among a term's factors and their operands."""
    parts = (part for factor in sympy.Mul.make_args(term) for part in (factor, *factor.args))
    return sorted(part.name for part in parts if part.is_Symbol)


class Evaluator:
    """An evaluator computes several expressions at once, and each shared part only once.

    It is quick to call, as it neither broadcasts its results nor silences numpy's warnings.
    """

    def __init__(
        self,
        expressions: Sequence[sympy.Expr],
        *variables: sympy.Symbol,
        by_name: bool = False,
        traced: bool = False,
    ) -> None:
        """sympy orders a sum by its coefficients. `by_name` keeps the order when those change.
        Unless it is `traced`, it takes the bare values of parameters."""
        self._by_name, self._traced = by_name, traced
        self._slots: dict[sympy.Expr, int] = {name: n for n, name in enumerate(variables)}
        self._values: list[Any] = [None] * len(variables)
        self._bare_bodies: dict[Any, Any] = {}
        self._operations: dict[_Operation, int] = {}
        self._results = [self._slot(sympy.S.One * expression) for expression in expressions]
        # Each array is let go after its last use.
        last_users = {n: slot for (_, used), slot in self._operations.items() for n in used}
        self._program = []
        for (body, used), slot in self._operations.items():
            spent = [n for n in used if last_users[n] == slot and n not in self._results]
            self._program.append((slot, body, used, spent))

    def __call__(self, *arguments: Any) -> list[Any]:
        values = [*arguments, *self._values[len(arguments) :]]
        for slot, body, used, spent in self._program:
            values[slot] = body(*map(values.__getitem__, used))
            for n in spent:
                values[n] = None
        return [values[n] for n in self._results]

    def _new_slot(self, constant: Any = None) -> int:
        self._values.append(constant)
        return len(self._values) - 1

    def _apply(self, body: Callable[..., Any], *used: int) -> int:
        if (body, used) not in self._operations:
            self._operations[body, used] = self._new_slot()
        return self._operations[body, used]

    def _slot(self, node: sympy.Expr) -> int:
        if node not in self._slots:
            self._slots[node] = self._translate(node)
        return self._slots[node]

    def _translate(self, node: sympy.Expr) -> int:
        if node.is_Symbol:
            raise KeyError(node)
        if isinstance(node, Parameter):
            return self._new_slot(node.traced if self._traced else np.float64(node.traced.value))
        if node.is_Atom:
            return self._new_slot(np.float64(node if node.is_real else math.nan))
        if node.is_Pow and node.exp.is_Number:
            # numpy has fast paths for a Python number such as 2 or 0.5.
            return self._apply(operator.pow, self._slot(node.base), self._new_slot(float(node.exp)))
        if node.is_Add or node.is_Mul:
            combine = operator.add if node.is_Add else operator.mul
            parts = sorted(node.args, key=_names) if self._by_name and node.is_Add else node.args
            return reduce(lambda *pair: self._apply(combine, *pair), map(self._slot, parts))
        body = _SYMPY_BODIES.get(node.func) or node.body
        if not self._traced:
            body = self._bare_bodies.setdefault(body, getattr(body, "bare", body))  # of a curve
        return self._apply(body, *map(self._slot, node.args))


def value_of(expression: sympy.Expr, values: Mapping[Any, Any]) -> Any:
    """Evaluates an expression once, for the `values` of its symbols."""
    return Evaluator([expression], *values)(*values.values())[0]


def constant(expression: sympy.Expr) -> Any:
    """Returns the value of a constant expression, traced if it has parameters."""
    if expression.has(Parameter):
        return Evaluator([expression], traced=True)()[0]
    return float(expression)


def numerical(expression: sympy.Expr, *variables: sympy.Symbol) -> Callable[..., FloatArray]:
    """Returns a function of `variables` that broadcasts, and is NaN or infinite where undefined."""
    evaluate = Evaluator([expression], *variables)

    def function(*arguments: Any) -> FloatArray:
        arrays = [np.asarray(argument, np.float64) for argument in arguments]
        with np.errstate(all="ignore"):
            (result,) = evaluate(*arrays)
        shape = np.broadcast(*arrays).shape if arrays else ()
        return result if np.shape(result) == shape else np.broadcast_to(result, shape)

    return function
