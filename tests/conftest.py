import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def own_measure(monkeypatch):
    """Runs sample as they do where no better measure is found."""
    monkeypatch.setattr("rbmc.api.tuning.tilted", lambda problem, *_: problem)
