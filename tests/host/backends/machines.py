"""Ways to run a graph, and processors to compile it for."""

from contextlib import contextmanager
from unittest import mock

import numpy as np

from rbmc.backends.native import jit
from rbmc.backends.native.walk import table_registers, walk
from rbmc.graph.listing import Listing
from rbmc.graph.nodes import Variate, last
from rbmc.graph.noise import Noise, Stream
from rbmc.graph.step_graph import StepGraph

BINARY = ("add", "subtract", "multiply", "divide", "minimum", "maximum", "heaviside", "power")
BINARY += ("less", "less_equal")
ARITY = dict.fromkeys(BINARY, 2) | {"where": 3, "multiply_add": 3}
# The oldest that this machine can stand in for has neither wide vectors nor a fused multiply-add.
NARROWER = {"x86_64": ["x86-64", "x86-64-v3"]}.get(jit.target().triple.split("-")[0], ["generic"])
if "+avx2" not in jit.target().features:
    NARROWER = NARROWER[:1]


@contextmanager
def compiling_for(cpu):
    with mock.patch.object(jit, "target", return_value=jit.target()._replace(cpu=cpu, features="")):
        yield


def in_machine_code(function, *arguments, dtype=np.float64, revised=False):
    """Evaluates a function of nodes on arrays of `arguments`, in a graph's kernel."""
    dtype, count = np.dtype(dtype), len(arguments[0])
    paths = -(-count // 64) * 64
    noises = {Noise(Stream(0, 1), 1): np.resize(a, paths).astype(dtype) for a in arguments}
    listing = Listing(StepGraph(1, {"value": last(function(*map(Variate, noises)))}))
    inputs = (listing.starts, listing.numbers, listing.curves)
    out = np.empty(paths, dtype if revised else np.float64)
    held = tuple(table_registers(len(table), dtype) for table in listing.tables)
    walk(listing.structure, dtype, held, revised).bind(
        *(paths, 1, paths, *(values.astype(dtype) for values in inputs), out, paths, 1, out),
        *(part for variate in listing.variates for part in (noises[variate.noise], 1, 1)),
        *(np.pad(table, (0, 15)).astype(dtype) for table in listing.tables),
    )()
    return out[:count]
