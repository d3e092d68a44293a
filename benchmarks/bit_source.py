"""Puts the bit source through dieharder (a Debian package), for docs/numerics.md.

.venv/bin/python benchmarks/bit_source.py [DIEHARDER TEST NUMBER ...]
"""

import itertools
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from rbmc.backends.native.lfsr import Generator, stream_words
from rbmc.engines.workload import draw_of
from rbmc.mlmc.terms import Kind, Task, Term

# Diehard without the sums test, which dieharder marks "do not use"; the STS tests; and DAB's.
TESTS = (*range(14), 15, 16, 100, 101, 102, *range(205, 210))


def stream(seed: int, level: int, job: int) -> int:
    return draw_of(Task(Term(level, level > 0, Kind.LOW_PRECISION), job, 1), seed).stream


def interleaved(streams: list[int]) -> Iterator[bytes]:
    """One word of each stream in turn."""
    block = np.empty((len(streams), 1024), np.uint32)
    fills = [Generator(stream).filling(row) for stream, row in zip(streams, block, strict=True)]
    while True:
        for fill in fills:
            fill()
        yield block.T.tobytes()


def dieharder(test: int, streams: list[int]) -> list[tuple[str, str, str]]:
    """The name, the p-value and the verdict of each of a test's results."""
    command = ["dieharder", "-g", "200", "-d", str(test)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        assert run.stdin
        assert run.stdout
        with suppress(BrokenPipeError):
            run.stdin.writelines(interleaved(streams))
        rows = [line.split("|") for line in run.stdout.read().decode().splitlines()]
    results = [(row[0].strip(), row[4], row[5].strip()) for row in rows if len(row) == 6]
    return results[1:]  # the first is the heading


def rank(size: int) -> int:
    """Over GF(2), of a square matrix filled with the words' top bits."""
    bits = (stream_words(stream(0, 0, 0), size * size) >> 31).reshape(size, size)
    basis: list[int] = []
    for row in bits:
        value = int("".join(map(str, row)), 2)
        for vector in basis:
            value = min(value, value ^ vector)
        basis += [value] * (value > 0)
    return len(basis)


def main(tests: list[int]) -> None:
    neighbours = [stream(*key) for key in itertools.product(range(4), repeat=3)]
    for name, streams in (("one stream", neighbours[:1]), ("64 interleaved streams", neighbours)):
        results = [result for test in tests for result in dieharder(test, streams)]
        print(f"{name}: {dict(Counter(verdict for *_, verdict in results))}", flush=True)
        for result in results:
            if result[2] != "PASSED":
                print("   ", *result, flush=True)
    print(f"rank of a 256 x 256 matrix of top bits: {rank(256)}")


if __name__ == "__main__":
    main([int(number) for number in sys.argv[1:]] or list(TESTS))
