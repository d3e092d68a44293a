"""Compares today's results with released ones."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import rbmc
from rbmc.api.checkpoint.encoding import decode

REWORDED = "so it is rough", "so it is uncertain"
# Sums of higher powers, whose rounding errors are larger than those of a mean.
SPREADS = ("variance", "kurtosis", "std_error", "bias", "rmse", "consistency", "alpha", "beta")


def assert_keeps(new, old, key="", rounding=1e-12):
    """All that `old` has is in `new`, with its value up to the estimate's rounding."""
    if isinstance(old, dict):
        rounding = (
            1e-12 * np.max(np.abs(old["estimate"]))
            if "levels" in old and "estimate" in old
            else rounding
        )
        # Of a level whose samples are partly rounding errors, the shape is known only that well.
        blur = 4 * rounding / (old.get("variance", math.inf) ** 0.5 or rounding)
        if blur > 1e-8:
            assert blur > 1 or new["kurtosis"] == pytest.approx(old["kurtosis"], rel=blur)
        for name in old.keys() - {"kurtosis"} if blur > 1e-8 else old:
            assert_keeps(new[name], old[name], name, rounding)
    elif key == "notes" and isinstance(old, list):
        assert {note.replace(*REWORDED) for note in old} <= set(new)
    elif isinstance(old, list):
        assert len(new) == len(old), key
        for pair in zip(new, old, strict=True):
            assert_keeps(*pair, key, rounding)
    elif isinstance(old, float):
        relative = 1e-8 if key.endswith(SPREADS) else 1e-12
        assert new == pytest.approx(old, rel=relative, abs=rounding), key
    else:
        assert new == old, key


def continued(checkpoint, problem, options, folder):
    """The result of a run that continues a copy of the checkpoint, and keeps all its samples."""
    file = Path(shutil.copy(checkpoint, folder))
    before = decode(file.read_bytes()).ledger.moments()
    result = rbmc.estimate(problem, **options, checkpoint=file)
    after = decode(file.read_bytes()).ledger.moments()
    assert all(after[term].values.samples >= before[term].values.samples for term in before)
    assert result.converged
    return result
