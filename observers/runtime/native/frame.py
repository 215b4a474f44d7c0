"""The record through which Python and the compiled loops talk, and the means to write such loops."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

Value = Any  # llvmlite's builder has no usable types
INTEGER, REAL = ir.IntType(64), ir.DoubleType()
ARRAY = REAL.as_pointer()

_FUNCTIONS = "begin step finish length prepare along"
_SIZES = "state_size row_size result_size z_at u_at memory_at n stride columns"
_ARRAYS = "state work slope scalars rows results levels states parts first second"
_COUNTERS = "count done level quiet steps"
FIELDS: tuple[str, ...] = tuple(f"{_FUNCTIONS} {_SIZES} {_ARRAYS} {_COUNTERS}".split())


class Frame(ctypes.Structure):
    """Addresses, sizes and counters. An address of 0 stands for none."""

    _fields_ = [*((name, ctypes.c_int64) for name in FIELDS), ("sample_time", ctypes.c_double)]


def integer(value: int) -> Value:
    return ir.Constant(INTEGER, value)


def real(value: float) -> Value:
    return ir.Constant(REAL, value)


class Body(ir.IRBuilder):
    """Writes a function of one `Frame`."""

    def __init__(self, module: ir.Module, name: str) -> None:
        function = ir.Function(module, ir.FunctionType(ir.VoidType(), [INTEGER.as_pointer()]), name)
        super().__init__(function.append_basic_block())
        self.frame: Value = function.args[0]

    def field(self, name: str) -> Value:
        return self.load(self.gep(self.frame, [integer(FIELDS.index(name))]))

    def set_field(self, name: str, value: Value) -> None:
        self.store(value, self.gep(self.frame, [integer(FIELDS.index(name))]))

    def sample_time(self) -> Value:
        return self.load(self.bitcast(self.gep(self.frame, [integer(len(FIELDS))]), ARRAY))

    def array(self, name: str) -> Value:
        return self.inttoptr(self.field(name), ARRAY)

    def at(self, array: Value, index: Value, column: Value = None, stride: Value = None) -> Value:
        """The address of an entry of a vector, or of a matrix that is stored column after column."""
        index = integer(index) if isinstance(index, int) else index
        return self.gep(array, [index if column is None else self.add(index, self.mul(column, stride))])

    def invoke_field(self, name: str, *arrays: Value) -> None:
        signature = ir.FunctionType(ir.VoidType(), [ARRAY] * len(arrays))
        self.call(self.inttoptr(self.field(name), signature.as_pointer()), arrays)

    def has(self, name: str) -> Value:
        return self.icmp_signed("!=", self.field(name), integer(0))

    def copy(self, source: Value, target: Value, count: Value) -> None:
        move = self.module.declare_intrinsic("llvm.memcpy", [ARRAY, ARRAY, INTEGER])
        self.call(move, [target, source, self.mul(count, integer(8)), ir.Constant(ir.IntType(1), 0)])

    @contextmanager
    def loop(self, end: Value, step: int = 1) -> Iterator[Value]:
        """For an index from 0 up to ``end``."""
        before, (test, body, after) = self.block, (self.append_basic_block() for _ in range(3))
        self.branch(test)
        self.position_at_end(test)
        index = self.phi(INTEGER)
        index.add_incoming(integer(0), before)
        self.cbranch(self.icmp_signed("<", index, end), body, after)
        self.position_at_end(body)
        yield index
        index.add_incoming(self.add(index, integer(step)), self.block)
        self.branch(test)
        self.position_at_end(after)
