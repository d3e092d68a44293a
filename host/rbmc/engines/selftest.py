"""Checks a device against the twin: every lane at the start, and a share of the jobs later."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from rbmc.backends.native.lfsr import stream_words
from rbmc.backends.stock import twin as stock_twin
from rbmc.backends.tailored import twin as tailored_twin
from rbmc.engines.device import Device, Finished
from rbmc.errors import DeviceError
from rbmc_model import karhunen_loeve, levy_ciesielski, milstein, table
from rbmc_model.formats import INTERLEAVE, WORD_BITS, IntArray
from rbmc_model.job import Draw, Feature, Job, Settings, lane_name
from rbmc_model.lfsr import stream_for
from rbmc_model.payoff import Sums
from rbmc_model.tailored import golden as tailored_golden
from rbmc_model.tailored.circuit import Circuit
from rbmc_model.tailored.job import TailoredSettings

_SAMPLES = 32 * INTERLEAVE + 1


class Mismatch(DeviceError):
    """A lane gave a wrong answer, so none of its answers can be trusted."""

    finding = right = ""  # which lane gave which sums, and the right ones


Twin = Callable[[Job], tuple[Sums, ...]]


def verify(device: Device, twin: Twin, finished: Finished) -> None:
    for given, expected in zip(finished.outputs, twin(finished.job), strict=True):
        if given != expected:
            kind = lane_name(device.lanes[finished.lane])
            finding = f"lane {finished.lane} ({kind}) gave {tuple(given)}"
            error = Mismatch(
                f"{finding} where the twin gives {tuple(expected)}; check the board's "
                "power, then build with a lower --clock or with --portable"
            )
            error.finding, error.right = finding, str(tuple(expected))
            raise error


def checked_job(settings: Settings, samples: int, number: int, lane: int) -> Job:
    streams = (stream_for("selftest", number, lane, n) for n in range(2))
    return Job(settings, Draw(samples, *streams))


def check_lanes(
    device: Device, twin: Twin, settings: Sequence[Settings], samples: int
) -> list[int]:
    """Run each of `settings` on every lane that can. Returns how many jobs each lane ran."""
    counts = [0] * len(device.lanes)
    for number, registers in enumerate(settings):
        for lane in device.lanes_with(registers.needs):
            device.submit((number, lane), checked_job(registers, samples, number, lane), lane)
    while device.unfinished:
        for finished in device.poll():
            verify(device, twin, finished)
            counts[finished.lane] += 1
    return counts


def _known_settings() -> Iterator[Settings]:
    """Yields every mode of every kind of stock lane, on an odd and an even level."""
    for level, coupled in ((0, 0), (3, 1), (4, 1)):
        for mode in range(len(milstein.FIRST_ACCUMULATOR)):
            yield milstein.MilsteinSettings(
                level=level,
                coupled=coupled,
                normal_bits=32 - level,
                start=0x7654_3210,
                drift_shift=7 + level,
                curvature_shift=1 + level // 2,
                noise_shift=7 + level // 2,
                mode=mode,
                accumulator_shift=10 + level * (mode == milstein.AVERAGE),
                final_sign=-(mode == milstein.EXTREME),
                quiet_end=mode == milstein.DIGITAL,
                gap_shift=13 - level // 2,
                low=0x150_0000,
                high=0x2B0_0000,
            )
        for switch in (0, 1):
            yield levy_ciesielski.LevyCiesielskiSettings(
                level, coupled, switch, 9 * switch, 3, 1, 10 + level, -54321
            )
    for level in (0, 3, karhunen_loeve.MAX_LEVEL):
        for squared in (0, 1):
            yield karhunen_loeve.KarhunenLoeveSettings(
                level, level > 0, squared, 15 + level // 2, 2, 12000, 11000, 123, -456
            )


def _stock_golden(memory: IntArray, job: Job) -> Sums:
    model: Any = {
        milstein.MilsteinSettings: milstein,
        karhunen_loeve.KarhunenLoeveSettings: karhunen_loeve,
        levy_ciesielski.LevyCiesielskiSettings: levy_ciesielski,
    }[type(job.settings)]
    return cast(Sums, model.run(memory, *job).sums())


def _tailored_golden(circuit: Circuit, memory: IntArray, job: Job) -> tuple[Sums, ...]:
    outputs = tailored_golden.run(circuit, memory, cast(TailoredSettings, job.settings), job.draw)
    return tuple(samples.sums() for samples in outputs)


def selftest(device: Device, golden: bool = False) -> list[tuple[Feature, int]]:
    """Tests stock lanes on random tables, against the twin or the `golden` model.

    It returns each lane's kind, and how many jobs it ran.
    """
    entries = table.TERMS + (1 << karhunen_loeve.MAX_LEVEL)
    noise = stream_words(stream_for("selftest"), 2 * entries).astype(np.int64) % 130_000 - 65_000
    knots = noise.reshape(2, -1)
    knots[:, table.NOISE : table.DRIFT] //= 2  # the sum of two normals must fit an operand
    memory = table.encode(*knots)
    device.load(memory)

    def twin(job: Job) -> tuple[Sums, ...]:
        return ((_stock_golden if golden else stock_twin.sums)(memory, job),)

    brief = [settings for settings in _known_settings() if settings.level < 5]
    lengthy = [settings for settings in _known_settings() if settings.level >= 5]
    counts = np.add(
        check_lanes(device, twin, brief, _SAMPLES),
        check_lanes(device, twin, lengthy, 3),
    )
    for base, line in milstein.affine_tables(-40_000, milstein.AFFINE_RISES[-1]).items():
        memory[base : base + len(line)] = line
    device.load(memory)
    affine = [
        settings._replace(affine=1)
        for settings in brief
        if isinstance(settings, milstein.MilsteinSettings) and settings.mode == milstein.FINAL
    ]
    counts = np.add(counts, check_lanes(device, twin, affine, _SAMPLES))
    return list(zip(device.lanes, counts.tolist(), strict=True))


def every_pipeline(device: Device, circuit: Circuit, settings: TailoredSettings) -> int:
    """So many samples that each path pipeline runs a substream, and the first begins another."""
    return device.pipelines * settings.batches * circuit.interleave + 1


def tailored_selftest(
    device: Device, circuit: Circuit, golden: bool = False
) -> list[tuple[Feature, int]]:
    """Does for tailored lanes what `selftest` does for stock ones.

    Random tables drive the states to their limits at once, so the paths are short.
    """
    high, low = stream_words(stream_for("selftest"), 2 * circuit.memory_size).reshape(2, -1)
    memory = (high.astype(np.int64) << WORD_BITS - 1) ^ low
    for shape, address in zip(circuit.tables, circuit.addresses, strict=True):
        entries = memory[address : address + (1 << shape.index_bits)]
        entries %= 1 << shape.width
    counts = np.zeros(len(device.lanes), int)
    twin = partial(_tailored_golden if golden else tailored_twin.sums, circuit, memory)
    flags = [
        at for shape, at in zip(circuit.tables, circuit.addresses, strict=True) if shape == (0, 1)
    ]
    for first_flag in (0, 1):  # which take the fine and the coarse payoff into the sums
        memory[flags] = [first_flag, *[1] * (len(flags) - 1)] if flags[1:] else 1
        device.load(memory, len(circuit.outputs))
        for settings in (TailoredSettings(steps - 1, 2) for steps in (1, 2, 5)):
            counts += check_lanes(
                device, twin, [settings], every_pipeline(device, circuit, settings)
            )
    return list(zip(device.lanes, counts.tolist(), strict=True))
