import os
import shutil
import socket
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.support import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """Tests run side by side, and threads that wait for a busy core spin for minutes."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _shifted_seeds(request, monkeypatch):
    """`SHIFT=7 make test` gives every study in this process other random streams.

    Other processes keep theirs, so a test that compares with those is not shifted.
    """
    is_shared = "client" in request.fixturenames or request.node.get_closest_marker("same_streams")
    if (shift := int(os.environ.get("SHIFT", "0"))) and not is_shared:
        plain = np.random.SeedSequence
        monkeypatch.setattr(np.random, "SeedSequence", lambda n, **rest: plain(n + shift, **rest))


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


@pytest.fixture
def opensees():
    # In a process of its own, as it prints when that ends.
    if subprocess.run([sys.executable, "-c", "import openseespy.opensees"], check=False).returncode:
        pytest.skip("OpenSees (openseespy) does not load")


@pytest.fixture
def mpi():
    if subprocess.run(["/usr/bin/python3", "-c", "import mpi4py"], check=False).returncode:
        pytest.skip("Debian's python3-mpi4py is not installed")


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Puts a shell script of the given name first on the PATH."""
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")

    def write(name, script):
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\ncd '{tmp_path}'\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)

    return write


@pytest.fixture
def chromium():
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")


@pytest.fixture(scope="module")
def slurm():
    """A real one-node SLURM on loopback, on ports of its own. Yields `local-slurm`'s actions."""
    if os.geteuid() != 0 or not os.path.exists("/usr/sbin/slurmctld"):
        pytest.skip("SLURM is not installed, or this is not root")
    script = ROOT / "cluster/local-slurm"
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = 20_000 + probe.getsockname()[1] % 5000 * 2
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOCAL_SLURM_PORT", str(port))
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        patch.setenv("PATH", f"{os.path.dirname(sys.executable)}:{os.environ['PATH']}")
        subprocess.run([script, "start", folder], check=True)
        try:
            yield lambda action: subprocess.run([script, action, folder], check=True)
        finally:
            subprocess.run([script, "stop", folder], check=True)


@pytest.fixture(scope="module")
def client():
    """Two single-threaded worker processes on loopback."""
    from alsys_dask.backends.local import local_client

    with local_client(2) as opened:
        opened.wait_for_workers(2)
        yield opened
