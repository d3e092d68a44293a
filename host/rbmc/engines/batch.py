"""A numba type that holds one int64 for each of INTERLEAVE paths, in vector registers.

It has the operators of the golden model's `Fixed`, so the model's functions compile to vector code
as they stand, and nothing depends on a loop being vectorised.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from rbmc_model import formats
from rbmc_model.formats import INTERLEAVE, WORD_BITS

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_VECTOR = ir.VectorType(_I64, INTERLEAVE)
_SCALARS = (types.Integer, types.Boolean)
_Emit = Callable[..., Any]  # takes a builder and vectors


class _BatchType(types.Type):
    def unify(self, typing: Any, other: Any) -> Any:
        return self if isinstance(other, _SCALARS) else None


_BATCH = _BatchType("Batch")


@register_model(_BatchType)
class _BatchModel(models.PrimitiveModel):
    def __init__(self, manager: Any, batch: Any) -> None:
        super().__init__(manager, batch, _VECTOR)


def _constant(value: int) -> Any:
    return _VECTOR([value] * INTERLEAVE)


@lower_cast(types.Integer, _BatchType)
@lower_cast(types.Boolean, _BatchType)
def _broadcast(context: Any, builder: Any, scalar: Any, batch: Any, value: Any) -> Any:
    value = context.cast(builder, value, scalar, types.int64)
    first = builder.insert_element(_VECTOR(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, INTERLEAVE)(None))


def _elementwise(
    function: Any, emit: _Emit, unary: bool = False, beside_scalar: _Emit | None = None
) -> None:
    """Teach `function` batches, also beside a scalar."""

    def result(*operands: Any) -> Any:
        fit = all(isinstance(operand, (_BatchType, *_SCALARS)) for operand in operands)
        return _BATCH if fit and _BATCH in operands else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        vectors = [context.cast(builder, *operand, _BATCH) for operand in operands]
        mixed = any(kind != _BATCH for kind in signature.args)
        return (beside_scalar if mixed and beside_scalar else emit)(builder, *vectors)

    type_callable(function)(lambda _: (lambda a: result(a)) if unary else lambda a, b: result(a, b))
    lower_builtin(function, *[_BatchType] * (1 if unary else 2))(lower)
    for scalar in () if unary else _SCALARS:
        lower_builtin(function, _BatchType, scalar)(lower)
        lower_builtin(function, scalar, _BatchType)(lower)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"{name}.v{INTERLEAVE}i64")
    return builder.call(function, arguments)


def _leading_zeros(builder: Any, words: Any) -> Any:
    """Of words other than zero, from a float's exponent: only AVX-512 has an instruction."""
    floats = ir.VectorType(ir.DoubleType(), INTERLEAVE)
    anchor = _constant((1023 + 52) << 52)  # 2^52, whose last bit is worth one
    raised = builder.bitcast(builder.or_(words, anchor), floats)
    exact = builder.bitcast(builder.fsub(raised, builder.bitcast(anchor, floats)), _VECTOR)
    return builder.sub(_constant(1023 + WORD_BITS - 1), builder.lshr(exact, _constant(52)))


def _product(builder: Any, *pair: Any) -> Any:
    """Of the low halves, which is one instruction. They hold all that a lane's multiplier takes."""
    halves = ir.VectorType(_I32, INTERLEAVE)
    return builder.mul(*(builder.sext(builder.trunc(factor, halves), _VECTOR) for factor in pair))


for _name, _emit in {
    "add": ir.IRBuilder.add,
    "sub": ir.IRBuilder.sub,
    "and": ir.IRBuilder.and_,
    "or": ir.IRBuilder.or_,
    "xor": ir.IRBuilder.xor,
    "lshift": ir.IRBuilder.shl,
    "rshift": ir.IRBuilder.ashr,
}.items():
    _elementwise(getattr(operator, f"__{_name}__"), _emit)
    _elementwise(getattr(operator, f"__i{_name}__"), _emit)
_elementwise(operator.mul, _product, beside_scalar=ir.IRBuilder.mul)
_elementwise(operator.ne, lambda b, *pair: b.zext(b.icmp_signed("!=", *pair), _VECTOR))
_elementwise(np.minimum, lambda b, *pair: _call(b, "llvm.smin", _VECTOR, *pair))
_elementwise(np.maximum, lambda b, *pair: _call(b, "llvm.smax", _VECTOR, *pair))
_elementwise(operator.neg, lambda b, a: b.sub(_constant(0), a), unary=True)
_elementwise(operator.invert, lambda b, a: b.xor(_constant(-1), a), unary=True)
_elementwise(formats.leading_zeros, _leading_zeros, unary=True)


def _is_row(array: Any) -> bool:
    contiguous = isinstance(array, types.Array) and (array.ndim, array.layout) == (1, "C")
    return contiguous and array.dtype in (types.int64, types.uint32)


def _data(context: Any, builder: Any, array: Any, value: Any) -> Any:
    return context.make_array(array)(context, builder, value).data


@type_callable(operator.getitem)
def _type_gather(typing: Any) -> Any:
    return lambda array, index: _BATCH if _is_row(array) and index == _BATCH else None


@lower_builtin(operator.getitem, types.Array, _BatchType)
def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Entry by entry, which is twice as fast as the gather instruction on AMD's Zen."""
    data, entries = _data(context, builder, signature.args[0], values[0]), _VECTOR(None)
    for path in map(_I32, range(INTERLEAVE)):
        entry = builder.load(builder.gep(data, [builder.extract_element(values[1], path)]))
        entries = builder.insert_element(entries, builder.zext(entry, _I64), path)
    return entries


def _vector_of(context: Any, array: Any) -> Any:
    return ir.VectorType(context.get_data_type(array.dtype), INTERLEAVE)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = _data(context, builder, signature.args[0], values[0])
    vector = _vector_of(context, signature.args[0])
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


@intrinsic
def load(typing: Any, array: Any, first: Any) -> Any:
    """The entries from `first` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = builder.load(_place(context, builder, signature, values), align=1)
        return builder.zext(entries, _VECTOR)

    return (_BATCH(array, types.intp), generate) if _is_row(array) else None


@intrinsic
def store(typing: Any, array: Any, first: Any, batch: Any) -> Any:
    """From `first` on. An array of words keeps the low bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = builder.trunc(values[2], _vector_of(context, array))
        builder.store(entries, _place(context, builder, signature, values), align=1)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _BATCH), generate) if _is_row(array) else None


@intrinsic
def filled(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], value, _BATCH)

    return _BATCH(value), generate


@intrinsic
def paths(typing: Any) -> Any:
    """0, 1, 2, ..."""
    return _BATCH(), lambda *_: _VECTOR(list(range(INTERLEAVE)))


@intrinsic
def total(typing: Any, batch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "llvm.vector.reduce.add", _I64, values[0])

    return types.int64(_BATCH), generate
