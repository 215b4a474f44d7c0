"""LLVM's just-in-time compiler, for the processor that this process runs on."""

import threading
from collections.abc import Iterable
from functools import cache
from typing import Any

from .emit import UnsupportedError

_LOCK = threading.Lock()


@cache
def _llvm() -> Any:
    """Loaded on first use, since that takes longer than a small run does."""
    try:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
    except (ImportError, OSError) as error:  # a hardened system may forbid executable memory
        raise UnsupportedError(str(error)) from None
    return binding


class Code:
    """Machine code, which lives as long as this object does. LLVM keeps each operation's rounding as it is."""

    def __init__(self, text: str, library: Iterable[str] = (), effort: int = 0) -> None:
        """``library`` names the C functions that are called. An ``effort`` of 1 keeps values in registers, which takes
        five times as long and saves a third of each run. Only code with loops repays the optimiser, at 2."""
        llvm = _llvm()
        with _LOCK:
            target = llvm.Target.from_default_triple()
            options = {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}
            machine = target.create_target_machine(**options, opt=effort, jit=True)
            module = llvm.parse_assembly(text)
            module.triple, module.data_layout = target.triple, str(machine.target_data)
            if effort > 1:
                passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=1))
                passes.getModulePassManager().run(module, passes)
            self._engine = llvm.create_mcjit_compiler(module, machine)
            if missing := [name for name in library if not llvm.address_of_symbol(name)]:
                raise UnsupportedError(f"the C library has no {missing[0]}")  # LLVM would end the process
            self._engine.finalize_object()

    def address(self, name: str) -> int:
        return self._engine.get_function_address(name)
