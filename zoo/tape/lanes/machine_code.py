"""Compiles the lanes kernel's programs, for a tape that will be run many thousands of times.

The kernel's interpreter reads and writes memory for every product, where machine code keeps values in the processor.
A program is short and has no branches, so it compiles in some tens of milliseconds. Where it meets anything out of the
ordinary it gives NaN, and the kernel then works the sum out again with its interpreter.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from llvmlite import binding

from zoo.kernels import lanes
from zoo.kernels.compiling import in_python
from zoo.kernels.op import FORWARD
from zoo.tape.lanes.loop import NAME, OPERATIONS, Instruction, Loop, Program
from zoo.tape.layout import Tape
from zoo.tape.machine import address_of

WORTH_COMPILING = 10**6  # terms x gradients: from here the time saved is more than the time to compile
LONGEST = 2000  # instructions; LLVM's time grows faster than a program's length


def with_machine_code(tape: Tape, gradients: int) -> Tape:
    """The same tape, made quicker for about so many ``gradients`` if that is worth the wait."""
    instructions, index, calls, plans = tape.code
    for forward, _, _, first, last in calls.tolist():
        if lanes.forward.overloads and forward == address_of(lanes.forward, FORWARD):
            plans = plans.copy()
            _add_machine_code(plans[first:last], gradients)
    return replace(tape, code=(instructions, index, calls, plans))


def _add_machine_code(plan: np.ndarray, gradients: int) -> None:
    headers: dict[Program, list[np.ndarray]] = {}  # groups that differ only in their occasions have one program
    at = 0
    while at < len(plan):
        _, code, constants, end = in_python(lanes.group_at)(plan, at)
        header = plan[at : at + lanes.HEADER]
        numbered = code.reshape(-1, 5) // [1, *[lanes.LANES] * 4]
        instructions = tuple(map(Instruction._make, numbered.tolist()))
        counted_once = bool((constants[: header[lanes.N_TERMS]].view(float) == 1).all())
        program = Program(int(header[lanes.N_SHARED]), int(header[lanes.N_CONSTANTS]), instructions, counted_once)
        headers.setdefault(program, []).append(header)
        at = end

    for program, alike in headers.items():
        if _can_be_compiled(program) and gradients * sum(each[lanes.N_TERMS] for each in alike) >= WORTH_COMPILING:
            for header in alike:
                header[lanes.MACHINE_CODE] = _compiled(program).get_function_address(NAME)


def _can_be_compiled(program: Program) -> bool:
    return len(program.instructions) <= LONGEST and all(step.operation in OPERATIONS for step in program.instructions)


@cache
def _compiled(program: Program) -> binding.ExecutionEngine:
    """The code lasts as long as its engine does, so none is ever forgotten."""
    processor = binding.Target.from_default_triple().create_target_machine(
        cpu=binding.get_host_cpu_name(), features=binding.get_host_cpu_features().flatten(), opt=1, jit=True
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(Loop(program).module)), processor)
    engine.finalize_object()
    return engine
