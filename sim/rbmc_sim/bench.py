"""Runs cocotb benches on the generated Verilog of the whole device."""

import os
from pathlib import Path
from unittest import mock

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from rbmc_hdl.device import TOP_MODULE, Design, to_verilog
from rbmc_sim import verilator

# The runner would expose every signal, which takes several times as long to compile and to run.
_PINS_ONLY = "`verilator_config\n" + "".join(
    f'public_flat_rw -module "{TOP_MODULE}" -var "{pin}"\n' for pin in ("clk", "rst", "rx", "tx")
)


def run_benches(design: Design, module: str, folder: Path) -> tuple[int, int]:
    """Runs the cocotb tests of the importable `module`. Returns how many ran and failed."""
    source = folder / "device.v"
    source.write_text(to_verilog(design))
    (pins := folder / "pins.vlt").write_text(_PINS_ONLY)
    # The runner looks for the simulator in this process's own environment.
    with mock.patch.dict(os.environ, verilator.environment()):
        runner = get_runner("verilator")
        runner.build(
            sources=[source],
            hdl_toplevel=TOP_MODULE,
            build_dir=folder,
            build_args=[*verilator.FLAGS, "--no-public-flat-rw", str(pins)],
            timescale=("1ns", "1ps"),
        )
        results = runner.test(test_module=module, hdl_toplevel=TOP_MODULE, build_dir=folder)
    return get_results(results)
