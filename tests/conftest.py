import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from fracdde import _kernels

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=_kernels.AVAILABLE)
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(_kernels, "INSTRUCTION_SET", request.param)
    return request.param


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
