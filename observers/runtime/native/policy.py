"""When a kernel is worth compiling."""

import math
import os
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

from ....models.errors import InputError
from ..kernel import Kernel

if TYPE_CHECKING:
    from .program import Program

SETTING = "GAINSMITH_NATIVE"
# All in operations of the interpreter: a call to it, the start of any compilation, and compiling one operation.
_CALL, _START, _EACH = 10_000, 1e7, 4_000
_SMALL = 1000  # operations that compile thoroughly in a twentieth of a second
_MANY_ROWS = 250_000  # over which a thorough compilation saves what it costs
_MOST_OPERATIONS = 1_000_000  # beyond which compiling takes minutes and gigabytes


class Compiler:
    """Compiles once the interpreter has spent, or is about to spend, as long as that takes.

    No run then costs more than twice what foresight would have made it. Both give the same numbers. By the same
    rule, a quick compilation is later replaced by a thorough one.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._spent, self._rows, self._effort = kernel, 0.0, 0, -1
        self._program: Program | None = None

    def spend(self, steps: int) -> None:
        """Count one call to the interpreter."""
        self._spent += _CALL + steps * self._kernel.cost

    def program(self, rows: int) -> "Program | None":
        """The machine code, if there is any or if it pays, for so many ``rows`` that are about to run."""
        if (wish := os.environ.get(SETTING, "auto")) not in ("auto", "always", "never"):
            raise InputError(f'expected "auto", "always" or "never", found "{wish:.40}"', SETTING)
        if wish == "never":
            return None
        if self._effort < 0 and (wish == "always" or self._spent + rows * self._kernel.cost > self._price):
            self._compile(int(wish == "always" or self._kernel.size <= _SMALL or rows > _MANY_ROWS))
        elif self._effort == 0 and self._program:
            self._rows += rows
            if self._rows > _MANY_ROWS:
                self._compile(1)
        return self._program

    def for_online_use(self) -> "Program | None":
        """The machine code at once, since a control loop cannot wait for it later."""
        self._spent = math.inf
        return self.program(0)

    @cached_property
    def _price(self) -> float:
        spreading = self._kernel.spreading
        size = self._kernel.size + (
            spreading.prepare.n_instructions() + 5 * spreading.along.n_instructions() if spreading else 0
        )
        return _START + _EACH * size if size <= _MOST_OPERATIONS else math.inf

    def _compile(self, effort: int) -> None:
        from .emit import UnsupportedError

        self._effort = effort
        with suppress(UnsupportedError, ModuleNotFoundError):
            from .program import Program

            self._program = Program(self._kernel, effort)
