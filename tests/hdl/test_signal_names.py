"""The exported Verilog names its signals after what they hold."""

import re

import pytest
from amaranth import Module, Signal
from amaranth.hdl import Fragment

from rbmc_hdl.design import Design
from rbmc_hdl.device import to_verilog
from rbmc_hdl.pipeline import Pipeline, Timed
from rbmc_hdl.tailored.lane import Tailoring
from rbmc_model.job import Feature, lanes
from tests.tailored_support import random_circuit

NAMELESS = re.compile(r"\b(?:stage|pulse|phase)\d+|\$(?:signal|like)\b|genexpr|lambda|listcomp")
# Amaranth's own synchronizer calls its two flip-flops stage0 and stage1.
SYNCHRONIZER = re.compile(r"module \S+\.synchronizer\b.*?endmodule|\.stage1\(line\)", re.DOTALL)


def test_a_register_is_named_after_its_variable_or_function_and_its_time():
    def doubled(pipe, value):
        return pipe.stage(lambda value: value + value, value)

    pipe = Pipeline(Module())
    successor = pipe.stage(lambda value: value + 1, Timed(Signal(8), 2))
    assert successor.value.name == "successor_t3"
    assert pipe.at(successor, 5).value.name == "successor_t5"
    assert doubled(pipe, successor).value.name == "doubled_t4"
    Fragment.get(pipe.m, None)  # or Amaranth warns of an unused module


@pytest.mark.parametrize("tailored", [False, True])
def test_no_signal_of_a_device_has_only_a_number_for_a_name(tailored):
    if tailored:
        design = Design((Feature.TAILORED,), 12e6, tailoring=Tailoring(random_circuit(1, 12), 0))
    else:
        design = Design(lanes(extremes=1, affine=1, kl=1, lc=1), 12e6)
    verilog = SYNCHRONIZER.sub("", to_verilog(design))
    assert re.search(r"[a-z]_t\d+", verilog)
    assert not set(NAMELESS.findall(verilog))
