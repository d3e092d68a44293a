"""Random-bit multilevel Monte Carlo on an FPGA, or on its twin on the CPU.

The names in `__all__` are the public interface; the modules behind them are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbmc.api.result import Estimate, Level, Output, Result
from rbmc.errors import DeviceError, InputError

if TYPE_CHECKING:
    from rbmc.api.diagnosis import Diagnosis, diagnose
    from rbmc.api.estimation import estimate
    from rbmc.api.prepared import Prepared, prepare
    from rbmc.api.sampling import Sample, sample
    from rbmc.problem.callback import Paths
    from rbmc.problem.definition import Problem
    from rbmc.problem.file import load
    from rbmc.problem.processes import (
        SDE,
        BrownianBridge,
        BrownianMotion,
        FractionalBrownianMotion,
        FractionalBrownianSheet,
        Kernel,
        Spectrum,
        System,
    )

__version__ = "0.1.0"
__all__ = [
    "SDE",
    "BrownianBridge",
    "BrownianMotion",
    "DeviceError",
    "Diagnosis",
    "Estimate",
    "FractionalBrownianMotion",
    "FractionalBrownianSheet",
    "InputError",
    "Kernel",
    "Level",
    "Output",
    "Paths",
    "Prepared",
    "Problem",
    "Result",
    "Sample",
    "Spectrum",
    "System",
    "diagnose",
    "estimate",
    "load",
    "prepare",
    "sample",
]

# sympy and numpy take long to import, which `rbmc --help` should not wait for.
_LAZY_MODULES = (
    "problem.processes",
    "problem.definition",
    "problem.file",
    "api.estimation",
    "api.sampling",
    "api.prepared",
    "api.diagnosis",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _LAZY_MODULES:
            if hasattr(home := import_module(f"rbmc.{module}"), name):
                return getattr(home, name)
    raise AttributeError(f"module 'rbmc' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
