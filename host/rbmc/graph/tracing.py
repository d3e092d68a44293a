"""Numbers that remember how they follow from a problem's parameters.

A traced number acts as its value, and writes each operation on a tape. So a scheme makes its graphs
as ever, and the tape gives their inputs for other parameters. Whatever a traced number decides,
such as a branch, becomes a guard: the tape holds only for parameters that decide the same.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from rbmc_model.lfsr import stream_for, words

_NUDGE = 2.0**-10  # of a parameter, at most, to its nearby value
_ROUNDING = 2.0**-48
_BEYOND_A_GUARD = ArithmeticError, IndexError, ValueError  # what other values may raise
_TINY = 1e-6  # a smaller parameter is nudged as if it had this size


class Operation(NamedTuple):
    """This is a function and the slots of its operands. A variable has a name instead."""

    function: Callable[..., Any] | str
    operands: tuple[int, ...]


class Tape:
    """A tape lists operations on the variables with these `names`. Each has a slot, as has each
    constant operand."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = frozenset(names)
        self.values: list[Any] = []  # by slot
        # The values where all variables are nudged. One that agrees there is no coincidence.
        self.nearby: list[Any] = []
        self.operations: dict[int, Operation] = {}
        self.variables: dict[str, int] = {}
        self.guards: set[int] = set()
        self._slots: dict[Hashable, int] = {}
        self._lock = threading.RLock()

    def _add(self, key: Hashable, value: Any, nearby: Any) -> int:
        self._slots[key] = len(self.values)
        self.values.append(value)
        self.nearby.append(nearby)
        return self._slots[key]

    def _slot_of(self, operand: Any) -> int:
        if isinstance(operand, Traced):
            return operand.slot
        if isinstance(operand, list | tuple) and any(isinstance(part, Traced) for part in operand):
            return self._applied(_listed, operand)
        is_array = isinstance(operand, np.ndarray)
        key = (operand.shape, operand.dtype, operand.tobytes()) if is_array else _written(operand)
        return self._slots[key] if key in self._slots else self._add(key, operand, operand)

    @np.errstate(all="ignore")
    def _applied(self, function: Callable[..., Any], operands: Sequence[Any]) -> int:
        operation = Operation(function, tuple(map(self._slot_of, operands)))
        if operation not in self._slots:
            value = function(*(self.values[slot] for slot in operation.operands))
            try:
                nearby = function(*(self.nearby[slot] for slot in operation.operands))
            except _BEYOND_A_GUARD:
                nearby = value
            agrees = function is _listed or np.shape(nearby) == np.shape(value)
            self.operations[self._add(operation, value, nearby if agrees else value)] = operation
        return self._slots[operation]

    def variable(self, name: str, default: Any) -> Any:
        """Returns a number or an array, traced if the tape has its name."""
        if name not in self.names:
            return default
        with self._lock:
            operation = Operation(name, (self._slot_of(default),))
            if operation not in self._slots:
                value, nearby = (np.float64(v[operation.operands[0]]) for v in self._both)
                shares = 1 - words(stream_for(name), value.size).reshape(value.shape) / 2.0**33
                nudge = np.copysign(np.maximum(abs(nearby), _TINY), nearby) * shares * _NUDGE
                self.operations[self._add(operation, value, nearby + nudge)] = operation
            self.variables.setdefault(name, self._slots[operation])
            return Traced(self, self._slots[operation])

    @property
    def _both(self) -> tuple[list[Any], list[Any]]:
        return self.values, self.nearby

    def record(self, function: Callable[..., Any], *operands: Any) -> Any:
        """Applies a function. A truth, a count, or an entry that no variable moves is returned as
        it is, and guarded."""
        with self._lock:
            slot = self._applied(function, operands)
            value, nearby = self.values[slot], self.nearby[slot]
            is_number = isinstance(value, float) and not (
                function is getitem and _same(value, nearby)
            )
            if is_number or (isinstance(value, np.ndarray) and value.ndim):
                return Traced(self, slot)
            if isinstance(value, np.ndarray):
                return self.record(getitem, Traced(self, slot), ())
            self.guards.add(slot)
            return value

    def needed_by(self, slots: Iterable[int]) -> dict[int, Operation]:
        """Returns in order the operations from which these slots follow."""
        needed = set(slots)
        for slot in range(max(needed, default=0), -1, -1):
            if slot in needed and slot in self.operations:
                needed.update(self.operations[slot].operands)
        return {slot: self.operations[slot] for slot in sorted(needed) if slot in self.operations}


class Replay:
    """Works out some traced values, and checks all guards so far, for other variables."""

    def __init__(self, tape: Tape, wanted: Iterable["Traced"]) -> None:
        self._tape, self._guards = tape, sorted(tape.guards)
        self._operations = tape.needed_by([*self._guards, *(value.slot for value in wanted)])

    @np.errstate(all="ignore")
    def __call__(self, variables: Mapping[str, Any], as_shifts: bool = False) -> list[Any] | None:
        """Returns the values by slot, or None if a guard fails. A variable that is written in terms
        of others follows those, unless it is given. `as_shifts`, it follows them even then."""
        values = self._tape.values.copy()
        operand = values.__getitem__
        try:
            for slot, (function, operands) in self._operations.items():
                if isinstance(function, str):
                    given = values[operands[0]]
                    values[slot] = (
                        given + variables.get(function, 0)
                        if as_shifts
                        else variables.get(function, given)
                    )
                else:
                    values[slot] = function(*map(operand, operands))
        except _BEYOND_A_GUARD:
            return None
        return values if all(_same(values[n], self._tape.values[n]) for n in self._guards) else None


def _same(a: Any, b: Any) -> bool:
    return bool(a == b or (isinstance(a, float) and abs(a - b) <= _ROUNDING * abs(a)))


def _written(constant: Any) -> Any:
    return (
        repr(constant) if isinstance(constant, list | tuple | slice) else (type(constant), constant)
    )


def _listed(*entries: Any) -> list[Any]:
    return list(entries)


class _WithKeywords(NamedTuple):
    """This is a function whose last operands are keywords. Equal ones compare equal."""

    function: Callable[..., Any] | str  # or the name of a method
    keywords: tuple[str, ...]

    def __call__(self, *operands: Any) -> Any:
        first = len(operands) - len(self.keywords)
        named = dict(zip(self.keywords, operands[first:], strict=True))
        if isinstance(self.function, str):
            return getattr(operands[0], self.function)(*operands[1:first], **named)
        return self.function(*operands[:first], **named)


def _operators(function: np.ufunc) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def applied(*operands: Any) -> Any:
        return (
            traced_call(function, *operands) if all(map(_is_numeric, operands)) else NotImplemented
        )

    return applied, lambda a, b: applied(b, a)


def _is_numeric(operand: Any) -> bool:
    return isinstance(operand, Traced | float | int | np.ndarray | np.generic)


class Traced:
    """A traced number or array. `float` and `np.asarray` give its bare value."""

    __slots__ = "slot", "tape"

    def __init__(self, tape: Tape, slot: int) -> None:
        self.tape, self.slot = tape, slot

    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)
    __matmul__, __rmatmul__ = _operators(np.matmul)
    __lt__, __gt__ = _operators(np.less)
    __le__, __ge__ = _operators(np.less_equal)
    __eq__, __ne__ = _operators(np.equal)[0], _operators(np.not_equal)[0]
    __neg__, __abs__ = _operators(np.negative)[0], _operators(np.absolute)[0]

    @property
    def value(self) -> Any:
        return self.tape.values[self.slot]

    @property
    def nearby(self) -> Any:
        return self.tape.nearby[self.slot]

    @property
    def T(self) -> Any:
        return self.tape.record(np.transpose, self)

    def tobytes(self) -> bytes:
        """Returns bytes that are equal only for values that stay equal."""
        return np.array([self.value, self.nearby]).tobytes()

    def __hash__(self) -> int:
        return hash(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.value, dtype)

    def __format__(self, form: str) -> str:
        return format(self.value, form)

    def __bool__(self) -> bool:
        return bool(self.tape.record(bool, self))

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> Any:
        return self.tape.record(getitem, self, index)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(np.asarray(self.value), name)
        if name.startswith("_") or not callable(getattr(np.ndarray, name, None)):
            raise AttributeError(name)
        return partial(self._call, name, self)

    def _call(self, function: Callable[..., Any] | str, *operands: Any, **named: Any) -> Any:
        is_plain = not (named or isinstance(function, str))
        body: Any = function if is_plain else _WithKeywords(function, tuple(named))
        return self.tape.record(body, *operands, *named.values())

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any, **named: Any) -> Any:
        if not all(map(_is_numeric, operands)):
            return NotImplemented
        body = function if method == "__call__" else getattr(function, method)
        return self._call(body, *operands, **named)

    def __array_function__(self, function: Any, _: Any, operands: Any, named: Any) -> Any:
        if function in (np.ndim, np.shape):
            return function(self.value)
        return self._call(function, *operands, **named)


def traced_call(function: Callable[..., Any], *operands: Any) -> Any:
    """Applies any function of numbers and arrays, as one operation if an operand is traced."""
    tape = next((operand.tape for operand in operands if isinstance(operand, Traced)), None)
    return tape.record(function, *operands) if tape else function(*operands)


def real(value: Any) -> Any:
    """Returns a float, or the traced number itself."""
    return value if isinstance(value, Traced) else float(value)


def generic(value: Any) -> Any:
    """Returns the value where no parameter has a special one, such as zero."""
    return value.nearby if isinstance(value, Traced) else value


def _array_of(*entries: Any) -> Any:
    return np.array(entries, np.float64)


def stacked(entries: Iterable[Any]) -> Any:
    """Returns `np.array(entries)`, traced if any of them is."""
    return traced_call(_array_of, *entries)
