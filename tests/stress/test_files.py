"""A problem that names a CSV file is saved with it."""

import rbmc
from benchmarks.stress.catalog import trials_from


def test_a_saved_surface_loads(tmp_path):
    trial = next(trial for trial in trials_from(0, ["curves-local"]) if trial.case.extras.files)
    rbmc.load(trial.save(tmp_path / "new"))
