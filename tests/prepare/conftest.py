import pytest
from quick import quick_compilation  # noqa: F401
from recordings import simulate_traces


@pytest.fixture(autouse=True)
def one_simulation_of_each_medium(monkeypatch):
    monkeypatch.setattr("romwave.observe.prepare.pipeline.simulate_traces", simulate_traces)
