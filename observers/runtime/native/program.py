"""One kernel's machine code, and the memory in which it runs."""

import ctypes
import math
from functools import partial
from itertools import pairwise

import casadi as ca
import numpy as np

from ....models.schema import Array
from ..control import Cursor, Trace, divergence
from ..kernel import Kernel
from .driver import advance
from .emit import LANES, Alias, Module, UnsupportedError
from .engine import Code
from .frame import Frame


class Program:
    """Raises `UnsupportedError` if the kernel cannot be compiled here."""

    def __init__(self, kernel: Kernel, effort: int) -> None:
        module, cuts = Module(), kernel.cuts
        for name, piece in kernel.pieces.items():
            module.add(name, piece.function, {0: Alias(0), 1: Alias(0, piece.tail)})
        names = [*kernel.pieces]
        self.addresses: dict[str, int] = {}
        self.sizes = {"state_size": cuts[-1], "row_size": kernel.row_size, "result_size": 1 + kernel.width}
        self.buffers = {"state": cuts[-1], "work": cuts[-1], "slope": len(kernel.model.inputs), "scalars": 6}
        if spreading := kernel.spreading:
            n, scalars = len(kernel.model.states), ca.SX.sym("scalars", 3)
            stride = LANES * math.ceil(n / LANES)
            module.add("length", ca.Function("length", [scalars], [kernel.length(*ca.vertsplit(scalars))]))
            module.add("prepare", spreading.prepare)
            names += ["length", "prepare"]
            product = Module()
            product.add("along", spreading.along, stride=stride)
            self._product = Code(str(product), effort=1)  # it runs once for each few states, and so repays the effort
            self.addresses["along"] = self._product.address("along")
            places = {"z_at": cuts[1], "u_at": cuts[2], "memory_at": cuts[3]}
            self.sizes |= places | {"n": n, "stride": stride, "columns": spreading.columns}
            self.buffers |= {"parts": spreading.prepare.nnz_out(0), "first": stride * n, "second": stride * n}
        elif kernel.carries:
            raise UnsupportedError("the observer's memory moves by a rule that has no loops")
        self._code, self.sample_time = Code(str(module), module.library, effort), kernel.stepping.sample_time
        self.addresses |= {name: self._code.address(name) for name in names}
        self._idle: list[Workspace] = []

    def run(self, cursor: Cursor, time: Array, rows: Array, trace: Trace | None) -> Array:
        """What `Stepper.advance` does. Threads may call it at the same time."""
        try:
            space = self._idle.pop()
        except IndexError:
            space = Workspace(self)
        rows, frame = np.ascontiguousarray(rows, float), space.frame
        results = np.empty((len(rows), frame.result_size))
        states, levels = np.empty((len(rows) * (trace is not None), frame.state_size)), np.empty(len(rows), np.int64)
        space.load(cursor)
        frame.rows, frame.results = rows.ctypes.data, results.ctypes.data
        frame.states, frame.levels = (0, 0) if trace is None else (states.ctypes.data, levels.ctypes.data)
        frame.count = frame.done = 0
        while frame.done == frame.count < len(rows):  # in parts, between which Python can see an interrupt
            frame.count = min(len(rows), frame.count + max(1, 2**22 // frame.state_size >> frame.level))
            space.advance()
        done = frame.done
        space.store(cursor)
        self._idle.append(space)
        if trace is not None and done:
            ends = [0, *(np.flatnonzero(np.diff(levels[:done])) + 1).tolist(), done]
            trace += [(int(levels[begin]), states[begin:end]) for begin, end in pairwise(ends)]
        if done < len(rows):
            raise divergence(time[done])
        return results[:, 1:]


class Workspace:
    """A frame, with the buffers that it points to."""

    def __init__(self, program: Program) -> None:
        self._program = program  # its code must outlive every call
        self._buffers = {name: np.zeros(size) for name, size in program.buffers.items()}
        places = {name: buffer.ctypes.data for name, buffer in self._buffers.items()}
        self.frame = Frame(**program.addresses, **program.sizes, **places, sample_time=program.sample_time)
        self.advance = partial(advance(), ctypes.addressof(self.frame))

    def load(self, cursor: Cursor) -> None:
        self._buffers["state"][:] = cursor.state
        self.frame.level, self.frame.quiet, self.frame.steps = cursor.level, cursor.quiet, cursor.steps

    def store(self, cursor: Cursor) -> None:
        cursor.state = self._buffers["state"].copy()
        cursor.level, cursor.quiet, cursor.steps = self.frame.level, self.frame.quiet, self.frame.steps
