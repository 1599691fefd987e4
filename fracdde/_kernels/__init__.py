"""The compiled kernels, and the choice of instruction set."""

import importlib
import os
from functools import cache
from types import ModuleType

try:
    from . import evaluate
except ImportError as error:
    raise ImportError(
        f"fracdde's compiled kernels are missing from {os.path.dirname(__file__)}. If that is a "
        "clone, it hides any installed fracdde: start Python in another folder, or build the "
        "kernels in place with 'pip install -e .'."
    ) from error

AVAILABLE = evaluate.instruction_sets()
INSTRUCTION_SET = os.environ.get("FRACDDE_ISA") or AVAILABLE[0]
if INSTRUCTION_SET not in AVAILABLE:
    raise ImportError(
        f"FRACDDE_ISA is {INSTRUCTION_SET!r}, which this processor cannot run; "
        f"unset it or choose from {', '.join(AVAILABLE)}."
    )

_module = cache(importlib.import_module)


def stepper(batch: bool) -> ModuleType:
    """The build of the fixed-step loop for the instruction set in use."""
    shape = "batch" if batch else "single"
    return _module(f"{__name__}.stepper_{INSTRUCTION_SET}_{shape}")


def batch_size() -> int:
    """The number of cells that step together."""
    return int(stepper(batch=True).lanes)
