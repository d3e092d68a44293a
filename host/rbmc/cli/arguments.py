"""Defines the arguments that several commands share."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rbmc.api.options import BAUD_RANGE, Options, errors_of
from rbmc.api.progress import show_note
from rbmc.errors import DeviceError, InputError, suggestion

if TYPE_CHECKING:
    from rbmc.backends.tailored.description import Description
    from rbmc.problem.definition import Problem
    from rbmc_model.job import Feature

PATH = click.Path(path_type=Path, readable=False)  # whoever opens it names the cause of a failure
PORT_FORMS = "DEV|auto|tcp://HOST:PORT|uio:PATH"
option = partial(click.option, show_default=True)

problem_file = click.argument("file", type=PATH)
overrides_option = option(
    "--set",
    "overrides",
    multiple=True,
    metavar="NAME=VALUE",
    help="Change a parameter; may be repeated.",
)
seed_option = option("--seed", default=0, help="The same seed gives the same digits.")
workers_option = option("--workers", type=int, help="CPU threads; by default one for each core.")
bits_option = option(
    "--bits",
    default=32,
    help="Random bits in a low-precision normal, 1 to 32. float32 takes 16 at most, and a "
    "tailored lane 16, or else up to 12.",
)
extra_bits_option = option(
    "--extra-bits", default=0, help="Added to the bit numbers of a Gaussian process."
)
lanes_option = option(
    "--lanes",
    metavar="KIND=N,...",
    help="How many lanes of the kinds final, average, extremes, kl, lc, wide, affine and wide_kl. "
    "A bare N means average=N, or with a problem file so many tailored lanes.",
)
tailored_option = option(
    "--tailored",
    metavar="PATH|auto",
    help="The tailored lane that this file describes, or one that is made now.",
)
optional_file = click.argument("file", type=PATH, required=False)
sensitivity_option = option(
    "--sensitivity",
    "sensitivities",
    multiple=True,
    metavar="NAME[,NAME]",
    help="Also a first, a second or a mixed derivative, or `all` first ones; may be repeated.",
)
baud_option = option(
    "--baud",
    type=click.IntRange(*BAUD_RANGE),
    help="The speed of the serial line; by default the board's, which for most is 3000000.",
)
json_option = option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def rmse_option(purpose: str) -> Callable[..., Any]:
    return option(
        "--rmse",
        multiple=True,
        metavar="[NAME=]E[%]",
        callback=lambda _context, _option, texts: _errors(texts),
        help=f"{purpose}: of all outputs, or by NAME or OUTPUT:NAME; may be repeated.",
    )


def _errors(texts: Sequence[str]) -> dict[str, float] | None:
    """Parses the values of --rmse by name. A bare number has the empty name."""
    parts = (text.rpartition("=") for text in texts)
    read = {name.strip(): errors_of(number) for name, _, number in parts}
    return {n: click.FLOAT(e) if isinstance(e, str) else e for n, e in read.items()} or None


def _sweep(text: str) -> tuple[str, object]:
    name, equals, values = text.partition("=")
    ends = values.split(":")
    if not (equals and values.strip()) or len(ends) not in (1, 3):
        raise InputError(f"--sweep {text}: write K=80:120:41 for 41 values, or K=90,100")
    if ends[1:]:
        return name.strip(), dict(zip(("from", "to", "count"), ends, strict=True))
    return name.strip(), values.split(",")


def load_problem(file: Path, assignments: Sequence[str], sweeps: Sequence[str] = ()) -> "Problem":
    """Reads a problem file, with the assignments of --set and --sweep."""
    from rbmc.problem.file import read_problem

    overrides = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write NAME=VALUE, as in --set K=105")
        overrides[name.strip()] = value
    return read_problem(file, overrides, dict(map(_sweep, sweeps)))


@contextmanager
def writing(option: str, path: Path) -> Iterator[None]:
    """Turns a failure to write `path` into an error that names its option."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{option}: cannot write {path}: {error.strerror}") from None


def lane_mix(text: str) -> tuple["Feature", ...]:
    """Parses --lanes for stock lanes, such as final=4,kl=1."""
    from rbmc_model.job import LANE_KINDS, MAX_LANES, lanes
    from rbmc_model.wire import LANE_GROUPS

    mix = {}
    for part in text.split(","):
        kind, _, count = part.rpartition("=")
        if not re.fullmatch("[0-9]{1,9}", count.strip()):
            raise InputError(f"lanes: write a number, or a mix such as final=4,kl=1, not '{text}'")
        if (kind := kind.strip().lower().replace("-", "_") or "average") not in LANE_KINDS:
            raise InputError(f"lanes: unknown kind '{kind}'; {suggestion(kind, LANE_KINDS)}")
        mix[kind] = int(count)
    if not 1 <= sum(mix.values()) <= MAX_LANES:
        raise InputError(f"lanes: a device has 1 to {MAX_LANES} lanes, not {sum(mix.values())}")
    if len(set(lanes(**mix))) > LANE_GROUPS:
        raise InputError(f"lanes: a device has at most {LANE_GROUPS} kinds of lane; leave one out")
    return lanes(**mix)


def lane_count(text: str) -> int:
    """Parses --lanes for tailored lanes, which is a plain number."""
    from rbmc_model.job import MAX_LANES

    if not (re.fullmatch("[0-9]{1,9}", text.strip()) and 1 <= int(text) <= MAX_LANES):
        raise InputError(f"lanes: tailored lanes are a number from 1 to {MAX_LANES}, not '{text}'")
    return int(text)


def descriptions(
    file: Path | None, overrides: Sequence[str], bits: int, tailored: str | None
) -> "Iterator[Description] | None":
    """Returns the tailored lane that a command is for and then any smaller ones, or else None."""
    if file is None and (overrides or tailored == "auto"):
        raise InputError("--set and --tailored auto need a problem file; name one")
    if file is None and tailored is None:
        return None
    from rbmc.api.tuning import tuned_for
    from rbmc.backends.tailored.choice import check_holds, descriptions_for
    from rbmc.backends.tailored.description import read_description
    from rbmc.problem.definition import tuned, tuning_of

    if tailored in (None, "auto"):
        assert file is not None
        return descriptions_for(tuned_for(load_problem(file, overrides), Options()), bits)
    description = read_description(Path(tailored or ""))
    if file is not None:
        problem = tuned_for(load_problem(file, overrides), Options())
        try:
            check_holds(description, problem)
        except InputError:  # it may have been made in the problem's own measure
            check_holds(description, tuned(problem, tuning_of(problem)._replace(measure=None)))
    return iter([description])


def remember(description: "Description") -> None:
    """Makes a board with this lane known from now on."""
    try:
        description.remember()
    except OSError as error:
        raise DeviceError(f"the cache cannot be written ({error}); set RBMC_CACHE") from None


def described(
    file: Path | None, overrides: Sequence[str], bits: int, tailored: str | None
) -> "Description | None":
    """Returns and remembers the tailored lane that a command is for, if any."""
    if description := next(descriptions(file, overrides, bits, tailored) or iter(()), None):
        remember(description)
    return description


def counts(text: str) -> list[int]:
    """Parses whole numbers between commas, which may be written as 1e6."""
    parts = text.split(",")
    try:
        values = [float(part) for part in parts]
    except ValueError:
        values = [math.nan]
    if not all(value.is_integer() for value in values):
        raise InputError(f"samples: must be whole numbers, as in 10000,1000,100, not '{text}'")
    commas = "commas separate the levels, not thousands"
    if any(value and part == "000" for value, part in zip(values, parts[1:], strict=False)):
        raise InputError(
            f"samples: {commas}. Give each level its count, as in 100000,10000,1000; one count "
            "alone samples only the coarsest level. With --rmse instead, rbmc chooses them"
        )
    # A plan's counts fall from level to level, and have no leading zeros.
    odd = ",0" in text or any(coarse < fine for coarse, fine in pairwise(values))
    if odd and re.fullmatch("[1-9][0-9]{0,2}(,[0-9]{3})+", text):
        show_note(f"samples: {text} is read as the counts of {len(parts)} levels; {commas}")
    return [int(value) for value in values]
