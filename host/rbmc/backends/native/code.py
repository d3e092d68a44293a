"""Writes LLVM's instructions through Python's operators, so that kernels read like array code."""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numpy.typing import DTypeLike

Operand: TypeAlias = Any  # a vector, or a Python number that takes the other operand's type

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FLOATS = {4: ir.FloatType(), 8: ir.DoubleType()}
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "sdiv": "fdiv"}
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_I64.as_pointer(), _I64])


def _type(dtype: np.dtype, width: int) -> Any:
    bits = 1 if dtype.kind == "b" else 8 * dtype.itemsize
    element = _FLOATS[dtype.itemsize] if dtype.kind == "f" else ir.IntType(bits)
    return element if width == 1 else ir.VectorType(element, width)


def _aligned(*operands: Operand) -> list["Vector"]:
    """Returns the operands as vectors of one type and width, the widest that any of them has."""
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    dtype = max((v.dtype for v in vectors), key=lambda d: (d.kind == "f", d.itemsize, d.kind))
    width, code = max(vector.width for vector in vectors), vectors[0].code
    return [code.vector(operand, dtype, width) for operand in operands]


def _operators(instruction: str) -> tuple[Callable[..., "Vector"], Callable[..., "Vector"]]:
    def emit(*operands: Operand) -> "Vector":
        a, b = _aligned(*operands)
        name = _ARITHMETIC[instruction] if a.dtype.kind == "f" else instruction
        if name == "ashr" and a.dtype.kind == "u":
            name = "lshr"
        if name == "mul" and a.code.short_factors and min(map(_width, operands)) > 1:
            a, b = (factor.astype(np.int32).astype(a.dtype) for factor in (a, b))
        return a.like(getattr(a.code.builder, name)(a.value, b.value))

    return emit, lambda a, b: emit(b, a)


def _width(operand: Operand) -> int:
    return operand.width if isinstance(operand, Vector) else 1


def _comparison(relation: str) -> Callable[..., Any]:
    def emit(*operands: Operand) -> "Vector":
        a, b = _aligned(*operands)
        builder = a.code.builder
        floats = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        compare = {"f": floats, "i": builder.icmp_signed}.get(a.dtype.kind, builder.icmp_unsigned)
        return a.like(compare(relation, a.value, b.value), np.bool_)

    return emit


class Vector:
    """A value in a kernel: `width` numbers of one type. A width of 1 is a scalar, which is
    broadcast where it meets a vector."""

    def __init__(self, code: "Code", value: Any, dtype: DTypeLike, width: int = 1) -> None:
        self.code, self.value, self.dtype, self.width = code, value, np.dtype(dtype), width

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("sub")
    __mul__, __rmul__ = _operators("mul")
    __truediv__, __rtruediv__ = _operators("sdiv")
    __mod__ = _operators("urem")[0]  # unsigned, as no operand is negative
    __and__, __rand__ = _operators("and_")
    __or__, __ror__ = _operators("or_")
    __xor__, __rxor__ = _operators("xor")
    __lshift__, __rlshift__ = _operators("shl")
    __rshift__, __rrshift__ = _operators("ashr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = map(_comparison, ("==", "!="))

    def __neg__(self) -> "Vector":
        if self.dtype.kind == "f":
            return self.like(self.code.builder.fneg(self.value))
        return 0 - self

    def __invert__(self) -> "Vector":
        return self ^ -1

    def __abs__(self) -> "Vector":
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("the value is not known until the kernel runs; use `select` or `when`")

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Operand) -> Any:
        """Provides the numpy functions that the golden model applies to integers."""
        if function is np.frexp:  # by a float's exponent: only AVX-512 can count leading zeros
            if self.dtype == np.int32:  # below 2^24
                return None, (self.astype(np.float32).view(np.int32) >> 23) - 126
            anchor = self.code.vector(2.0**52, np.float64)
            exact = (self | anchor.view(np.int64)).view(np.float64) - anchor
            return None, (exact.view(np.int64) >> 52) - 1022
        return intrinsic({"minimum": "smin", "maximum": "smax"}[function.__name__], *operands)

    def like(self, value: Any, dtype: DTypeLike | None = None) -> "Vector":
        """Wraps an LLVM value that has this vector's width, and by default its type."""
        return Vector(self.code, value, dtype or self.dtype, self.width)

    def view(self, dtype: DTypeLike) -> "Vector":
        target = _type(np.dtype(dtype), self.width)
        return self.like(self.code.builder.bitcast(self.value, target), dtype)

    def astype(self, dtype: DTypeLike) -> "Vector":
        """Converts the numbers. Floats cannot become integers, as processors differ in that."""
        old, new = self.dtype, np.dtype(dtype)
        if old.kind == "f":
            assert new.kind == "f"
            name = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            name = "sitofp" if old.kind == "i" else "uitofp"
        elif new.itemsize < old.itemsize:
            name = "trunc"
        else:
            name = "sext" if old.kind == "i" else "zext"
        return self.like(getattr(self.code.builder, name)(self.value, _type(new, self.width)), new)

    def joined(self, other: "Vector") -> "Vector":
        return self._shuffled(other, range(2 * self.width))

    def part(self, first: int, width: int) -> "Vector":
        return self._shuffled(self, range(first, first + width))

    def _shuffled(self, other: "Vector", lanes: range) -> "Vector":
        mask = ir.VectorType(_I32, len(lanes))(list(lanes))
        value = self.code.builder.shuffle_vector(self.value, other.value, mask)
        return Vector(self.code, value, self.dtype, len(lanes))

    def sum(self) -> "Vector":
        return self.reduced(operator.add)

    def reduced(self, combine: Callable[["Vector", "Vector"], "Vector"]) -> "Vector":
        """Combines the numbers by halves, so that the order is the same on every processor."""
        if self.width == 2:
            lanes = (self.code.builder.extract_element(self.value, _I32(n)) for n in range(2))
            first, second = (Vector(self.code, lane, self.dtype) for lane in lanes)
            return combine(first, second)
        half = self.width // 2
        return combine(self.part(0, half), self.part(half, half)).reduced(combine)


def intrinsic(name: str, *operands: Operand) -> Vector:
    """Calls an LLVM intrinsic, such as "sqrt", on operands that are brought to one type."""
    vectors = _aligned(*operands)
    first = vectors[0]
    element = f"{'f' if first.dtype.kind == 'f' else 'i'}{8 * first.dtype.itemsize}"
    return call(f"llvm.{name}.{f'v{first.width}' if first.width > 1 else ''}{element}", *vectors)


def call(name: str, *vectors: Vector) -> Vector:
    """Calls an LLVM function by its full name. The result has the first operand's type."""
    first, builder = vectors[0], vectors[0].code.builder
    signature = ir.FunctionType(first.value.type, [vector.value.type for vector in vectors])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return first.like(builder.call(function, [vector.value for vector in vectors]))


def fma(a: Operand, b: Operand, c: Operand) -> Vector:
    """Returns a * b + c, rounded once. A processor without the instruction calls the C library."""
    return intrinsic("fma", a, b, c)


def sqrt(a: Vector) -> Vector:
    return intrinsic("sqrt", a)


def select(condition: Vector, a: Operand, b: Operand) -> Vector:
    a, b, condition = _aligned(a, b, condition)
    return a.like(a.code.builder.select((condition != 0).value, a.value, b.value))


class Array:
    """Memory that a kernel reads and writes, given by its address."""

    def __init__(self, address: Vector, dtype: DTypeLike) -> None:
        self._code, self.dtype = address.code, np.dtype(dtype)
        self._pointer = self._code.builder.inttoptr(
            address.value, _type(self.dtype, 1).as_pointer()
        )

    def _place(self, index: Operand, width: int) -> Any:
        builder = self._code.builder
        place = builder.gep(self._pointer, [self._code.vector(index).value])
        return builder.bitcast(place, _type(self.dtype, width).as_pointer())

    def from_entry(self, first: int, dtype: DTypeLike) -> "Array":
        """Returns the memory from entry `first` on, as an array of another type."""
        address = self._code.builder.ptrtoint(self._place(first, 1), _I64)
        return Array(Vector(self._code, address, np.int64), dtype)

    def load(self, first: Operand, width: int) -> Vector:
        value = self._code.builder.load(self._place(first, width), align=self.dtype.itemsize)
        return Vector(self._code, value, self.dtype, width)

    def __setitem__(self, first: Operand, values: Operand) -> None:
        """Stores a vector in the entries from `first` on."""
        values = self._code.vector(values, self.dtype, _width(values))
        place = self._place(first, values.width)
        self._code.builder.store(values.value, place, align=self.dtype.itemsize)

    def __getitem__(self, index: Operand) -> Vector:
        """Loads the entries one by one, which is twice as fast as a gather on AMD's Zen."""
        if _width(index) == 1:
            return self.load(index, 1)
        builder, entries = self._code.builder, _type(self.dtype, index.width)(None)
        for lane in map(_I32, range(index.width)):
            place = builder.gep(self._pointer, [builder.extract_element(index.value, lane)])
            entries = builder.insert_element(entries, builder.load(place), lane)
        return index.like(entries, self.dtype)


class Variable:
    """A vector that a loop or a branch may change."""

    def __init__(self, start: Vector) -> None:
        self._start, builder = start, start.code.builder
        with builder.goto_entry_block():
            self._place = builder.alloca(start.value.type)
        self.value = start

    @property
    def value(self) -> Vector:
        return self._start.like(self._start.code.builder.load(self._place))

    @value.setter
    def value(self, new: Operand) -> None:
        start = self._start
        start.code.builder.store(
            start.code.vector(new, start.dtype, start.width).value, self._place
        )


class Code:
    """A kernel that is being written. It takes a record of arguments and the number of a block."""

    def __init__(self, name: str) -> None:
        self._module = ir.Module()
        function = ir.Function(self._module, _SIGNATURE, name)
        entry, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(entry).branch(body)
        self.builder = ir.IRBuilder(body)
        record, block = function.args
        self._record = Array(Vector(self, self.builder.ptrtoint(record, _I64), np.int64), np.int64)
        self._arguments = 0
        self.block = Vector(self, block, np.int64)
        # Whether all products of two vectors have factors of 32 bits, which is one instruction.
        self.short_factors = False

    def integer(self) -> Vector:
        """Returns the kernel's next argument as an integer."""
        self._arguments += 1
        return self._record[self._arguments - 1]

    def array(self, dtype: DTypeLike) -> Array:
        """Returns the kernel's next argument as an array."""
        return Array(self.integer(), dtype)

    def scratch(self, dtype: DTypeLike, length: int) -> Array:
        """Returns an array on the kernel's stack."""
        with self.builder.goto_entry_block():
            place = self.builder.alloca(_type(np.dtype(dtype), 1), length)
        return Array(Vector(self, self.builder.ptrtoint(place, _I64), np.int64), dtype)

    def vector(self, operand: Operand, dtype: DTypeLike = np.int64, width: int = 1) -> Vector:
        dtype = np.dtype(dtype)
        if not isinstance(operand, Vector):
            number = float(operand) if dtype.kind == "f" else int(operand)
            operand = Vector(self, _type(dtype, 1)(number), dtype)
        operand = operand.astype(dtype)
        if operand.width == width:
            return operand
        first = self.builder.insert_element(_type(dtype, width)(None), operand.value, _I32(0))
        spread = self.builder.shuffle_vector(first, first, ir.VectorType(_I32, width)(None))
        return Vector(self, spread, dtype, width)

    def lanes(self, width: int) -> Vector:
        """Returns the vector 0, 1, 2, ..."""
        return Vector(self, ir.VectorType(_I64, width)(list(range(width))), np.int64, width)

    @contextmanager
    def loop(self, stop: Operand, step: Operand = 1, start: Operand = 0) -> Iterator[Vector]:
        builder, counter = self.builder, Variable(self.vector(start))
        test, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index = counter.value
        builder.cbranch((index < stop).value, body, after)
        builder.position_at_end(body)
        yield index
        counter.value = index + step
        builder.branch(test)
        builder.position_at_end(after)

    def when(self, condition: Vector) -> Any:
        return self.builder.if_then((condition != 0).value)

    def call(self, kernel: Vector, record: Vector, block: Vector) -> None:
        function = self.builder.inttoptr(kernel.value, _SIGNATURE.as_pointer())
        pointer = self.builder.inttoptr(record.value, _I64.as_pointer())
        self.builder.call(function, [pointer, block.value])

    def subroutine(self, body: Callable[..., Vector], *operands: Vector) -> Vector:
        """Applies `body` to operands of one type, by a call of code that is written only once."""
        kind = operands[0].value.type
        if body.__name__ not in self._module.globals:
            signature = ir.FunctionType(kind, [kind] * len(operands))
            function, caller = ir.Function(self._module, signature, body.__name__), self.builder
            function.linkage = "internal"
            function.attributes.add("noinline")
            self.builder = ir.IRBuilder(function.append_basic_block())
            self.builder.ret(body(*map(operands[0].like, function.args)).value)
            self.builder = caller
        function = self._module.globals[body.__name__]
        return operands[0].like(self.builder.call(function, [each.value for each in operands]))

    def finish(self) -> str:
        self.builder.ret_void()
        return str(self._module)
