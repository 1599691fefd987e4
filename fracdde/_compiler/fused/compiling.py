"""Compiles a model's steps with llvmlite, where that is possible and pays."""

import os
from functools import cache
from typing import NamedTuple

from ... import _kernels
from ..._common.forks import NO_FORK, lock_freed_in_child, make_forks_wait_for
from ..dynamics import Dynamics
from ..program import Program
from .frame import Shape
from .ir import ENTRY, TooLong
from .steps import lanes_together, steps_text

_FEATURES = {
    "baseline": "",
    "avx2": "+avx2,+fma",
    "avx512": "+avx512f,+avx512dq,+fma,+fast-gather",
}
_LEAST_LLVM = 15  # that of llvmlite 0.44, and the first whose pointers need no types
_LOCK = lock_freed_in_child()


@cache
def obstacle() -> str:
    """Why no code can be generated in this process, if none can."""
    if os.environ.get("FRACDDE_GENERATE") == "0":
        return "FRACDDE_GENERATE is 0"
    try:
        with NO_FORK:
            from llvmlite import binding
    except (ImportError, OSError):
        return "llvmlite is not installed, or does not load"
    if binding.llvm_version_info < (_LEAST_LLVM,):
        return "llvmlite is older than 0.44"
    # llvmlite holds it during each call into LLVM, also when any thread frees code.
    if llvm_lock := getattr(binding.ffi.lib, "_lock", None):
        make_forks_wait_for(llvm_lock)
    try:
        binding.check_jit_execution()
    except OSError:
        return "this machine forbids executable memory"
    if binding.llvm_version_info[0] == _LEAST_LLVM:
        binding.initialize()  # later releases refuse this call
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return ""


@cache
def _context() -> object:
    """One whose pointers have no types. llvmlite 0.44 keeps them in its own, which Numba uses."""
    from llvmlite import binding

    if binding.llvm_version_info[0] > _LEAST_LLVM:
        return binding.get_global_context()
    # As a global one, it is never freed, and so outlives all code.
    return binding.GlobalContextRef(binding.ffi.lib.LLVMPY_ContextCreate(True))


class MachineCode(NamedTuple):
    address: int
    engine: object  # owns the code, and frees it when it is dropped


def machine_code(text: str) -> MachineCode:
    """Needs `obstacle()` to have found none."""
    from llvmlite import binding

    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(features=_FEATURES[_kernels.INSTRUCTION_SET], jit=True)
    module = binding.parse_assembly(text, _context())
    module.verify()  # or a fault in it would end the process
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return MachineCode(engine.get_function_address(ENTRY), engine)


class FusedSteps(NamedTuple):
    program: Program
    shape: Shape
    code: MachineCode

    @property
    def together(self) -> int:
        return lanes_together(self.program, self.shape)


def _compiled(program: Program, shape: Shape) -> FusedSteps | None:
    try:
        text = steps_text(program, shape)
    except TooLong:
        return None
    return None if obstacle() else FusedSteps(program, shape, machine_code(text))


def _code_of_one_model(_: Dynamics) -> dict[Shape, FusedSteps | None]:
    return {}


def fused_steps(dynamics: Dynamics, program: Program, shape: Shape) -> FusedSteps | None:
    """None where the interpreter has to run. Threads share the code, and it goes with the model."""
    with _LOCK:
        known = dynamics.derived(_code_of_one_model)
        if shape not in known:
            known[shape] = _compiled(program, shape)
        return known[shape]
