"""The options of a run, checked."""

import math
import numbers
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike
from typing import Any

from rbmc.errors import InputError, suggestion

LANE_ENGINES = ("twin", "rtl", "board")
ENGINES = (*LANE_ENGINES, "float64", "float32")
SCHEDULES = ("adaptive", "plain", "paper")
AUTO = "auto"  # for ports, as in `engines.ports`, and for a description
BAUD_RANGE = 9600, 50_000_000


def check_whole(name: str, value: object, lowest: int, highest: float = math.inf) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and lowest <= int(value) <= highest):  # type: ignore[call-overload]
        limits = f"from {lowest} to {highest}" if highest < math.inf else f"of at least {lowest}"
        raise InputError(f"{name}: must be a whole number {limits}, not {value!r}")


def _check_positive(name: str, value: object) -> None:
    if not (isinstance(value, numbers.Real) and 1e-150 < float(value) < 1e150):
        raise InputError(f"{name}: must be a positive number, not {value!r}")


class Relative(float):
    """An error as a share of the estimate."""

    def __str__(self) -> str:
        return f"{100 * self:.12g}%"


def scaled(error: float, factor: float) -> float:
    return Relative(factor * error) if isinstance(error, Relative) else factor * float(error)


def errors_of(rmse: Any) -> Any:
    """Reads each error that is written as a percentage."""
    if isinstance(rmse, Mapping):
        return {name: errors_of(error) for name, error in rmse.items()}
    if isinstance(rmse, str) and rmse.rstrip().endswith("%"):
        with suppress(ValueError):
            return Relative(float(rmse.rstrip()[:-1]) / 100)
    return rmse


@dataclass(frozen=True)
class Options:
    """The arguments of `estimate`. Making one checks them."""

    rmse: float | Mapping[str, float] | None = None
    sensitivities: Sequence[str] = ()
    samples: Sequence[int] | None = None
    seed: int = 0
    engine: str | None = None
    ports: Sequence[str] = ()
    workers: int | None = None
    bits: int = 32
    extra_bits: int = 0
    schedule: str = SCHEDULES[0]
    max_time: float | None = None
    checkpoint: str | PathLike[str] | None = None
    scheduler: object = None  # of Dask: an address, or a Client
    tailored: str | PathLike[str] | None = None  # a description's file, or AUTO
    baud: int | None = None
    notes: tuple[str, ...] = ()  # on what rbmc has changed in these

    def __post_init__(self) -> None:
        if self.rmse is not None and self.samples is not None:
            raise InputError("rmse and samples: give one of the two")
        for error in self.rmses:
            _check_positive("rmse", error)
        if self.max_time is not None:
            _check_positive("max_time", self.max_time)
        self._check_sensitivities()
        if self.samples is not None:
            self._check_plan(self.samples)
        check_whole("seed", self.seed, 0)
        check_whole("bits", self.bits, 1, 32)
        check_whole("extra_bits", self.extra_bits, 0, 31)
        if self.schedule not in SCHEDULES:
            remedy = suggestion(str(self.schedule), SCHEDULES)
            raise InputError(f"schedule: unknown schedule '{self.schedule}'; {remedy}")
        if self.schedule == "paper" and self.least_absolute_rmse is None:
            raise InputError(
                "schedule: the paper's schedule takes its eps from rmse; give one, as a number"
            )
        if self.workers is not None:
            check_whole("workers", self.workers, 1, 1024)
        if not isinstance(self.checkpoint, str | PathLike | None):
            raise InputError(f"checkpoint: must be the name of a file, not {self.checkpoint!r}")
        self._check_engine()
        if self.baud is not None:
            check_whole("baud", self.baud, *BAUD_RANGE)

    def _check_sensitivities(self) -> None:
        named = (*self.sensitivities, *(self.rmse if isinstance(self.rmse, Mapping) else ()))
        if not all(isinstance(name, str) for name in named) or "" in self.sensitivities:
            raise InputError('sensitivities and rmse: a name is a string, such as "S" or "S,S"')

    def _check_engine(self) -> None:
        if self.engine not in (None, *ENGINES):
            remedy = suggestion(str(self.engine), ENGINES)
            raise InputError(f"engine: unknown engine '{self.engine}'; {remedy}")
        if self.scheduler is not None and (self.ports or self.engine == "rtl"):
            raise InputError(
                "scheduler: a cluster's boards belong to its workers; leave out the port or the "
                "rtl engine, and set RBMC_PORTS for a worker"
            )
        if not isinstance(self.tailored, str | PathLike | None):
            raise InputError(f"tailored: must be a file's name or 'auto', not {self.tailored!r}")
        if self.tailored is not None and self.engine not in (None, *LANE_ENGINES):
            raise InputError(
                f"tailored: the {self.engine} engine uses no lanes; leave out one of the two"
            )
        if self.ports and self.engine not in (None, "board"):
            raise InputError(
                f"port: the {self.engine} engine uses no port; leave out one of the two"
            )
        if len(set(self.ports)) < len(self.ports):
            raise InputError("port: the same port is given twice; give each once")

    def _check_plan(self, samples: Sequence[int]) -> None:
        for count in samples:
            check_whole("samples", count, 0, 10**18)
        if not self.plan or 0 in self.plan:
            raise InputError(
                "samples: every level from the first one used needs samples, as in 10000,1000,100"
            )

    @property
    def rmses(self) -> list[float]:
        """Lists every error that was asked for."""
        if isinstance(self.rmse, Mapping):
            return list(self.rmse.values())
        return [] if self.rmse is None else [self.rmse]

    @property
    def least_absolute_rmse(self) -> float | None:
        """The least error that was asked for, unless any is relative."""
        is_relative = any(isinstance(error, Relative) for error in self.rmses)
        return None if is_relative else min(self.rmses, default=None)

    @property
    def levels(self) -> range | None:
        """The levels of a fixed plan, in which leading zeros skip levels; None for an
        adaptive run."""
        if self.samples is None:
            return None
        coarsest = next((level for level, count in enumerate(self.samples) if count), 0)
        return range(coarsest, len(self.samples))

    @property
    def plan(self) -> tuple[int, ...]:
        return (
            tuple(int(self.samples[level]) for level in self.levels or ())
            if self.samples is not None
            else ()
        )

    @property
    def on_boards(self) -> bool:
        return self.engine == "board" or bool(self.ports)
