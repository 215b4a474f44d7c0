"""The loop over rows with its error control, compiled once for all kernels."""

import ctypes
from collections.abc import Callable
from functools import cache

from llvmlite import ir

from ..control import DEEPEST, FAR_OFF, FINEST, PATIENCE, QUIET
from .covariance import write_carry
from .engine import Code
from .frame import INTEGER, REAL, Body, Value, integer, real


@cache
def _code() -> Code:
    module = ir.Module()
    _write_advance(module, _write_attempt(module, write_carry(module)))
    return Code(str(module), effort=2)


@cache
def advance() -> Callable[[int], None]:
    """Takes a frame's address, and runs its rows from ``done`` to ``count``. It stops early at one that diverges."""
    return ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_code().address("advance"))


def _write_attempt(module: ir.Module, carry: ir.Function) -> ir.Function:
    """The row ``done`` at the present level, from ``state`` into ``work`` and that row's result."""
    b = Body(module, "attempt")
    work, slope, scalars = map(b.array, ("work", "slope", "scalars"))
    row = b.at(b.array("rows"), b.mul(b.field("done"), b.field("row_size")))
    result = b.at(b.array("results"), b.mul(b.field("done"), b.field("result_size")))
    dt, begin, end, _, own, worst = (b.at(scalars, k) for k in range(6))
    b.copy(b.array("state"), work, b.field("state_size"))
    b.invoke_field("begin", work, row, slope)
    b.store(b.load(row), dt)
    b.store(real(0), worst)
    count = b.shl(integer(1), b.field("level"))
    share = b.fdiv(real(1), b.sitofp(count, REAL))
    with b.loop(count) as k:
        b.store(start := b.fmul(b.sitofp(k, REAL), share), begin)
        b.store(b.fadd(start, share), end)
        with b.if_then(b.has("along")):
            b.call(carry, [b.frame])
        b.invoke_field("step", work, slope, dt, begin, end, own)
        error = b.load(own)
        b.store(b.select(b.fcmp_ordered(">", error, b.load(worst)), error, b.load(worst)), worst)
        with b.if_then(b.fcmp_ordered(">=", error, real(FAR_OFF)), likely=False):  # no later step mends that
            b.store(error, result)
            b.ret_void()
    with b.if_then(b.has("along")):
        _fail_if_undefined(b, b.at(work, b.field("memory_at")), worst)
    b.invoke_field("finish", work, row, worst, result)
    b.ret_void()
    return b.function


def _fail_if_undefined(b: Body, memory: Value, error: Value) -> None:
    """A NaN anywhere in a covariance has reached its diagonal after a step."""
    n = b.field("n")
    M = b.at(memory, b.mul(n, b.field("columns")))
    with b.loop(n) as i, b.if_then(b.fcmp_unordered("uno", entry := b.load(b.at(M, i, i, n)), entry)):
        b.store(real(float("inf")), error)


def _write_advance(module: ir.Module, attempt: ir.Function) -> None:
    b = Body(module, "advance")
    test, row, accept, refine, stop = (b.append_basic_block() for _ in range(5))
    one = integer(1)
    b.branch(test)
    b.position_at_end(test)
    done, level = b.field("done"), b.field("level")
    b.cbranch(b.icmp_signed("<", done, b.field("count")), row, stop)

    b.position_at_end(row)
    b.call(attempt, [b.frame])
    error = b.load(b.at(b.array("results"), b.mul(done, b.field("result_size"))))
    b.cbranch(b.fcmp_ordered("<=", error, real(1)), accept, refine)

    b.position_at_end(accept)
    size = b.field("state_size")
    b.copy(b.array("work"), b.array("state"), size)
    with b.if_then(b.has("states")):
        b.copy(b.array("work"), b.at(b.array("states"), b.mul(done, size)), size)
        b.store(level, b.gep(b.inttoptr(b.field("levels"), INTEGER.as_pointer()), [done]))
    b.set_field("done", b.add(done, one))
    b.set_field("steps", b.add(b.field("steps"), b.shl(one, level)))
    with b.if_then(b.has("level")):
        quiet = b.select(b.fcmp_ordered(">", error, real(QUIET)), integer(0), b.add(b.field("quiet"), one))
        patient = b.and_(b.icmp_signed(">=", quiet, one), b.icmp_signed(">=", quiet, b.lshr(integer(PATIENCE), level)))
        b.set_field("quiet", b.select(patient, integer(0), quiet))
        b.set_field("level", b.select(patient, b.sub(level, one), level))
    b.branch(test)

    b.position_at_end(refine)
    finer = b.add(level, b.select(b.fcmp_ordered("<", error, real(FAR_OFF)), one, integer(2)))
    b.set_field("level", finer)
    b.set_field("quiet", integer(0))
    samples = b.fdiv(b.load(b.array("scalars")), b.sample_time())
    allowed = b.fmul(b.select(b.fcmp_ordered(">", samples, real(1)), samples, real(1)), real(2**FINEST))
    too_many = b.fcmp_ordered(">", b.sitofp(b.shl(one, finer), REAL), allowed)
    b.cbranch(b.or_(too_many, b.icmp_signed(">", finer, integer(DEEPEST))), stop, test)

    b.position_at_end(stop)
    b.ret_void()
