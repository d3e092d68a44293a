"""This package says what the hardware computes, bit for bit, and how the host talks to it.

A lane is one independent sampler on the chip. Its golden model computes the same bits in numpy, and
its twin does so in machine code on the CPU.
"""
