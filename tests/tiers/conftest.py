import pytest


@pytest.fixture(autouse=True)
def tiers_in_short_runs(monkeypatch):
    """Lets "auto" take tiers in runs that are too short to repay their planning."""
    monkeypatch.setattr("wavegpu._discretisation.coarsening.LEAST_WORK", 0)
