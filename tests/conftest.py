import os
import shutil

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI skips no test: {report.longrepr}"
    return report


@pytest.fixture
def calculix():
    if not shutil.which("ccx"):
        pytest.skip("CalculiX (ccx) is not installed")


@pytest.fixture(scope="module")
def client():
    """Two single-threaded worker processes on loopback."""
    from alsys_dask.execution.local import local_client

    with local_client(2) as opened:
        opened.wait_for_workers(2)
        yield opened
