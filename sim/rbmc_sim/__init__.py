"""This package runs the gateware under Verilator: a virtual board, and a runner for
cocotb benches."""
