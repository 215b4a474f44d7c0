"""P ← Φ(P + hQ/2)Φᵀ + hQ/2 as loops, with the rounding of `KalmanFilter.carry`.

Only the sparse product Φv is written out. It runs on several rows of P at once, so the code grows with Φ's nonzeros
and not with the size of P.
"""

from llvmlite import ir

from .emit import LANES
from .frame import Body, Value, real


def write_carry(module: ir.Module) -> ir.Function:
    """It moves the memory in the frame's ``work`` over the step that its ``scalars`` (dt, from, to, h) describe."""
    b = Body(module, "carry")
    work, scalars, parts, first, second = map(b.array, ("work", "scalars", "parts", "first", "second"))
    n, stride, columns = map(b.field, ("n", "stride", "columns"))
    U = b.at(work, b.field("memory_at"))
    M = b.at(U, b.mul(n, columns))
    diffusion = b.at(M, b.mul(n, n))
    b.invoke_field("length", scalars, b.at(scalars, 3))
    b.invoke_field("prepare", work, b.at(work, b.field("z_at")), b.at(work, b.field("u_at")), b.at(scalars, 3), parts)
    h = b.load(b.at(scalars, 3))

    def add(address: Value, value: Value) -> None:
        b.store(b.fadd(b.load(address), value), address)

    def add_half_noise(matrix: Value, apart: Value) -> None:
        with b.loop(n) as j:
            add(b.at(matrix, j, j, apart), b.fdiv(b.fmul(b.load(b.at(diffusion, j)), h), real(2)))

    def times_transposed() -> None:
        with b.loop(n, LANES) as i:
            b.invoke_field("along", parts, b.at(first, i), b.at(second, i))

    with b.loop(n) as j:
        with b.loop(n) as i:
            both = b.fadd(b.load(b.at(M, i, j, n)), b.load(b.at(M, j, i, n)))
            b.store(b.fdiv(both, real(2)), b.at(first, i, j, stride))
        with b.loop(columns) as k:
            factor = b.fneg(b.load(b.at(U, j, k, n)))
            with b.if_then(b.fcmp_unordered("!=", factor, real(0))), b.loop(n) as i:
                add(b.at(first, i, j, stride), b.fmul(b.load(b.at(U, i, k, n)), factor))
    add_half_noise(first, stride)
    times_transposed()
    with b.loop(n) as j, b.loop(n) as i:
        b.store(b.load(b.at(second, j, i, stride)), b.at(first, i, j, stride))
    times_transposed()
    with b.loop(n) as j:
        b.copy(b.at(second, 0, j, stride), b.at(M, 0, j, n), n)
    add_half_noise(M, n)
    with b.loop(b.mul(n, columns)) as i:
        b.store(real(0), b.at(U, i))
    b.ret_void()
    return b.function
