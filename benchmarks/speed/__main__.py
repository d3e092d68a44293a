"""Measures rbmc beside its peers, for docs/performance.md. Run it on an idle machine:

.venv/bin/pip install ".[peers]"
.venv/bin/python benchmarks/speed [SECTION ...]

The sections are rates, tight, accuracy, heston, workloads, contracts, greeks, growth, board,
process, cluster, lane_corrections, lane_rates and lane_times. The last two first route four full
chips, which takes hours.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # contenders get one core, so before numpy loads

import sys
from collections.abc import Iterator

from cluster import cluster
from commands import growth, process
from corrections import lane_corrections
from greeks import greeks
from projection import board
from scalar import accuracy, rates, tight
from systems import contracts, heston, workloads
from tailored import lane_rates, lane_times
from timing import Row

ON_THE_CPU = (rates, tight, accuracy, heston, workloads, contracts, greeks, growth)
SECTIONS = (*ON_THE_CPU, board, process, cluster)
TAILORED = (lane_corrections, lane_rates, lane_times)


def show(rows: Iterator[Row]) -> None:
    heading = next(rows)
    print("|", " | ".join(heading), "|\n" + "|---" * len(heading) + "|")
    for row in rows:
        print("|", " | ".join(row), "|" + " |" * (len(heading) - len(row)), flush=True)
    print()


if __name__ == "__main__":
    sections = {part.__name__: part for part in (*SECTIONS, *TAILORED)}
    for section in sys.argv[1:] or sections:
        show(sections[section]())
