import pytest

from benchmarks.timing import Meter


def pytest_addoption(parser):
    parser.addoption("--tiny", action="store_true", help="run each benchmark once, at a tiny size")


@pytest.fixture
def meter(benchmark, request):
    return Meter(benchmark, request.config.getoption("--tiny"))
