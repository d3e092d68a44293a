from rbmc_hdl.design import Design
from rbmc_hdl.device import TOP_MODULE, to_verilog
from rbmc_model.job import Feature
from rbmc_sim.bench import run_benches
from tests.sim import pin_benches, tailored_benches

RATES = 1e9 / pin_benches.CLOCK_NS, 1e9 / pin_benches.BIT_NS


def ran_and_failed(design, benches, folder):
    (folder / "device.v").write_text(to_verilog(design))
    return run_benches(folder / "device.v", TOP_MODULE, benches.__name__)


def test_cocotb_benches_pass(tmp_path):
    assert ran_and_failed(Design(pin_benches.LANES, *RATES), pin_benches, tmp_path) == (4, 0)


def test_tailored_lanes_at_the_pins(tmp_path):
    design = Design((Feature.TAILORED,) * 2, *RATES, tailoring=tailored_benches.TAILORING)
    assert ran_and_failed(design, tailored_benches, tmp_path) == (1, 0)
