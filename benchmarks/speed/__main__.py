"""Measures rbmc beside its peers, for docs/performance.md. Run it on an idle machine:

.venv/bin/pip install ".[peers]"
.venv/bin/python benchmarks/speed [SECTION ...]

The sections are rates, tight, accuracy, heston, workloads, contracts, greeks, growth, board,
process and cluster. speedups.py has the tailored lanes.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # contenders get one core, so before numpy loads

import sys

from cluster import cluster
from commands import growth, process
from greeks import greeks
from projection import board
from scalar import accuracy, rates, tight
from systems import contracts, heston, workloads
from timing import show

ON_THE_CPU = (rates, tight, accuracy, heston, workloads, contracts, greeks, growth)
SECTIONS = (*ON_THE_CPU, board, process, cluster)


if __name__ == "__main__":
    sections = {part.__name__: part for part in SECTIONS}
    for section in sys.argv[1:] or sections:
        show(sections[section]())
