"""Driving a compiled observer over rows of data, with the error of every step checked."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...models.model import Model
from ...models.operating import Point
from ...models.schema import Array, memoised
from ..observer import Observer
from .backup import Backup
from .control import DEEPEST, FAR_OFF, FINEST, PATIENCE, QUIET, Cursor, Trace, divergence
from .kernel import Kernel, KernelState, Stepping, first_state
from .native.policy import Compiler
from .trajectory import Trajectory

_BLOCK_BYTES = 2**22


@memoised
def _kernel_slot(*key: object) -> list[tuple[Kernel, Compiler]]:
    """A place for the kernel, with any machine code, that serves every observer of one shape."""
    return []


class Stepper:
    """Runs a kernel on blocks of rows, in CasADi's interpreter or as machine code.

    An interval whose error is too large is repeated with shorter steps. The step size depends on past rows alone,
    so neither the size of the blocks nor any later row changes an estimate.
    """

    def __init__(
        self, model: Model, observer: Observer, stepping: Stepping, start: Point, backup: Backup | None = None
    ) -> None:
        self.first, self.backup, self._start = first_state(model, observer, stepping, start), backup, start
        self.initial = np.concatenate(self.first)
        shape = observer.model_dump_json(exclude=set(observer.in_memory))
        slot = _kernel_slot(model, type(observer), shape, len(self.initial), stepping.replace(constraint_rate=None))
        if not slot:
            kernel = Kernel(model, observer, stepping, start)
            slot.append((kernel, Compiler(kernel)))
        (self.kernel, self.compiler), self.stepping = slot[0], stepping
        self._largest = max(1, min(1024, _BLOCK_BYTES // self.initial.nbytes))

    def run(self, time: Array, inputs: Array, outputs: Array) -> Trajectory:
        """Estimates at each time, from the observer's start. NaN stands for a missing value."""
        rows = np.column_stack([np.diff(time, prepend=time[0]), inputs, outputs])
        return self.trajectory(time, self.advance(Cursor(self.initial), time, rows))

    def trajectory(self, time: Array, results: Array) -> Trajectory:
        """What `advance` returns, by name."""
        names, model = self.kernel.names, self.kernel.model
        checks = results[:, len(names) :].T.reshape(3, len(model.outputs), len(time))
        innovations, expected, rejected = (dict(zip(model.outputs, part, strict=True)) for part in checks)
        flags = {name: signal == 1 for name, signal in rejected.items()}
        return Trajectory(time, dict(zip(names, results.T, strict=False)), innovations, expected, flags)

    def advance(self, cursor: Cursor, time: Array, rows: Array, trace: Trace | None = None) -> Array:
        """Move ``cursor`` over the kernel's ``rows``. Returns the result of each, less its error.

        ``trace`` collects (level, the state after each row) for every accepted block.
        """
        if self.backup is None:
            return self._advance(cursor, time, rows, trace)
        silence = (self.relief if cursor.duty else self).parts(cursor.state).silence
        duty = self.backup.duty(rows[:, 0], np.isfinite(rows[:, -len(silence) :]), silence, cursor.duty)
        if not (cursor.duty or duty.any()):
            return self._advance(cursor, time, rows, trace)
        results = []
        for begin, end in pairwise([0, *(np.flatnonzero(np.diff(duty > 0)) + 1), len(rows)]):
            if bool(duty[begin]) != bool(cursor.duty):
                cursor.state, cursor.level, cursor.quiet = self._handed_over(cursor, self.backup), 0, 0
            runner = self.relief if duty[begin] else self
            results.append(runner._advance(cursor, time[begin:end], rows[begin:end], trace))
            cursor.duty = float(duty[end - 1])
        return np.vstack(results)

    @cached_property
    def relief(self) -> "Stepper":
        """The backup filter's own stepper."""
        assert self.backup is not None
        return Stepper(self.kernel.model, self.backup.filter, self.stepping, self._start)

    def parts(self, state: Array) -> KernelState[Array]:
        return KernelState(*(state[begin:end] for begin, end in pairwise(self.kernel.cuts)))

    def _handed_over(self, cursor: Cursor, backup: Backup) -> Array:
        """The same estimate, inputs and clocks, with the other observer's memory."""
        if cursor.duty:
            return np.concatenate(self.relief.parts(cursor.state)._replace(memory=self.first.memory))
        parts, (late, extra) = self.parts(cursor.state), backup.memories(self.kernel.model, self._start.x)
        return np.concatenate(parts._replace(memory=late + extra * math.exp(-backup.fading * parts.clock[0])))

    def _advance(self, cursor: Cursor, time: Array, rows: Array, trace: Trace | None) -> Array:
        results = np.empty((len(rows), self.kernel.width))
        done, stride = 0, 16
        while done < len(rows):
            if program := self.compiler.program(len(rows) - done):
                rest = program.run(cursor, time[done:], rows[done:], trace)
                return np.vstack([results[:done], rest]) if done else rest
            patience = max(1, PATIENCE >> cursor.level)
            limit = min(stride, self._largest, len(rows) - done, patience - cursor.quiet if cursor.level else stride)
            size = 4 ** int(math.log(limit + 0.5, 4))
            states, block = self.kernel.block(cursor.level, size)(cursor.state, rows[done : done + size])
            self.compiler.spend(size << cursor.level)
            block = block.reshape(size, -1)
            errors = block[:, 0]
            passed = errors <= 1
            good = size if passed.all() else int(passed.argmin())
            if good:
                results[done : done + good] = block[:good, 1:]
                cursor.state = states.reshape(size, -1)[good - 1].copy()
                done += good
                cursor.steps += good << cursor.level
                if trace is not None:
                    trace.append((cursor.level, states.reshape(size, -1)[:good]))
            if good < size:
                self._refine(cursor, errors[good], rows[done, 0], time[done])
                stride = 1
                continue
            stride = min(4 * stride, self._largest)
            if cursor.level:
                loud = np.flatnonzero(errors > QUIET)
                cursor.quiet = size - 1 - int(loud[-1]) if len(loud) else cursor.quiet + size
                if cursor.quiet >= patience:
                    cursor.level, cursor.quiet = cursor.level - 1, 0
        return results

    def _refine(self, cursor: Cursor, error: float, dt: float, time: float) -> None:
        cursor.level += 1 if error < FAR_OFF else 2
        cursor.quiet = 0
        if cursor.level > DEEPEST or 2.0 ** (cursor.level - FINEST) > max(1, dt / self.kernel.stepping.sample_time):
            raise divergence(time)
