import subprocess
import tempfile

import pytest

from tests.support import ROOT


def _running(name, patch):
    """Yield the actions of one of the scripts in cluster/, once it has started its daemons."""
    script = ROOT / "cluster" / name
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        for setting in subprocess.check_output([script, "env", folder], text=True).split()[1:]:
            patch.setenv(*setting.split("="))
        try:
            subprocess.run([script, "start", folder], check=True)
            yield lambda action: subprocess.run([script, action, folder], check=True)
        finally:
            subprocess.run([script, "stop", folder], check=True)


@pytest.fixture
def grid_engine(monkeypatch):
    yield from _running("local-gridengine", monkeypatch)


@pytest.fixture
def two_nodes(monkeypatch):
    monkeypatch.setenv("LOCAL_SLURM_NODES", "2")
    yield from _running("local-slurm", monkeypatch)
