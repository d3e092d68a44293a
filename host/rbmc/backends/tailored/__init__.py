"""This package turns a scheme's step graphs into a tailored lane, its tables, and its twin.

step graphs ─lowering─► dataflow graph ─observation─► widths ─assembly─► circuit and tables
"""
