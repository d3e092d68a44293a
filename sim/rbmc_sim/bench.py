"""Runs cocotb benches on generated Verilog."""

import os
import re
from pathlib import Path
from unittest import mock

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

from rbmc_sim import verilator


def run_benches(source: Path, top: str, module: str, **variables: str) -> tuple[int, int]:
    """Runs the cocotb tests of the importable `module`, beside the source and with these
    environment variables. Returns how many ran and failed."""
    folder, header = source.parent, re.search(rf"module {top}\((.*?)\);", source.read_text(), re.S)
    assert header, f"{source} has no module {top}"
    # The runner would expose every signal, which takes several times as long to compile and to run.
    public = (
        f'public_flat_rw -module "{top}" -var "{port}"' for port in re.findall(r"\w+", header[1])
    )
    (ports := folder / "ports.vlt").write_text("\n".join(["`verilator_config", *public, ""]))
    # The runner looks for the simulator in this process's own environment.
    with mock.patch.dict(os.environ, verilator.environment()):
        runner = get_runner("verilator")
        runner.build(
            sources=[source],
            hdl_toplevel=top,
            build_dir=folder,
            build_args=[*verilator.FLAGS, "--no-public-flat-rw", str(ports)],
            timescale=("1ns", "1ps"),
        )
        results = runner.test(module, top, build_dir=folder, extra_env=variables)
    return get_results(results)
