"""Studies on a real SLURM, with Dask workers in its jobs."""

import json
import shutil
import signal
import subprocess
from collections import Counter

import psutil
import pytest
from distributed import Client
from distributed.security import Security

import alsys_dask as al
from alsys_dask.backends.jobqueue import queue_client
from alsys_dask.backends.scripts import Scripts
from tests.backends.batch import CLUSTER, driving, jobs
from tests.support import (
    ROOT,
    VESSEL_PF,
    alsys,
    gated_study,
    is_alive,
    journal,
    solver_pids,
    tail,
    wait_until,
)

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.usefixtures("slurm")]


def test_the_vessel_survives_jobs_that_are_cancelled_and_timed_out(calculix, tmp_path):
    folder = tmp_path / 'étude "100%"'
    folder.mkdir()
    shutil.copy(ROOT / "examples/pressure_vessel/vessel.inp", folder)
    text = (ROOT / "examples/pressure_vessel/study.toml").read_text()
    text = text.replace('["ccx",', '["./gate", "ccx",').replace("timeout = 60", "timeout = 500")
    # Were a lost run mistaken for a failed one, it would stop this study.
    study = gated_study(
        folder, CLUSTER + 'jobs = 4\n[run]\non_error = "raise"\ntolerance = 0.1', text
    )
    store = folder / "study.store"
    assert not jobs()
    with driving(study) as driver:
        wait_until(lambda: len(solver_pids(folder)) == 4, 200)
        cancelled, late, *_ = jobs()
        subprocess.run(["scancel", cancelled], check=True)
        subprocess.run(["scontrol", "update", f"JobId={late}", "EndTime=now+1"], check=True)
        wait_until(lambda: "TIME LIMIT" in (store / f"cluster/{late}.log").read_text())
        wait_until(lambda: len(solver_pids(folder)) == 6, 200)
        (folder / "hold").unlink()
        answer = json.loads(driver.communicate(timeout=400)[0])
    assert answer["converged"]
    assert answer["pf"] == pytest.approx(VESSEL_PF, rel=0.1)
    attempts = Counter(start["number"] for start in journal(store, "start"))
    assert sum(attempts.values()) - 2 == len(attempts) == answer["calls"]["vessel"]
    wait_until(lambda: not jobs() and not any(map(is_alive, solver_pids(folder))))


def test_a_simulation_longer_than_the_wall_time_is_an_error(tmp_path):
    done = alsys("run", gated_study(tmp_path, CLUSTER + 'jobs = 1\nwalltime = "00:01:00"'))
    assert done.returncode == 1
    assert "longer than the jobs' wall time" in done.stderr
    assert len(solver_pids(tmp_path)) == 2
    assert not journal(tmp_path / "study.store")


def test_a_solver_outlives_a_killed_driver_and_is_not_paid_for_twice(tmp_path):
    study = gated_study(tmp_path, CLUSTER + "jobs = 1")
    with driving(study) as driver:
        (pid,) = wait_until(lambda: solver_pids(tmp_path), 200)
        family = psutil.Process(pid).parents()[1:3]  # Beyond the supervisor: worker and nanny.
        driver.kill()
    for worker in family:  # They would give up by themselves, a minute later.
        worker.kill()
    wait_until(lambda: not any(is_alive(worker.pid) for worker in family))
    assert is_alive(pid)
    assert jobs()
    (tmp_path / "hold").unlink()
    wait_until(lambda: not jobs())
    answer = json.loads(alsys("run", study, "--workers", 0, "--json").stdout)
    assert answer["pf"] == pytest.approx(tail(3), rel=0.02)
    assert len(solver_pids(tmp_path)) == answer["calls"]["solver"]


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ('queue = "nowhere"', 2, "invalid partition"),
        ('prologue = ["echo no such module; exit 1"]', 1, "no such module"),
    ],
)
def test_jobs_that_cannot_start_are_reported_in_the_schedulers_words(tmp_path, line, status, words):
    done = alsys("run", gated_study(tmp_path, CLUSTER + line))
    assert (done.returncode, words in done.stderr, "Traceback" in done.stderr) == (
        status,
        True,
        False,
    )


def test_a_client_without_the_keys_cannot_reach_the_cluster(tmp_path):
    handler = signal.getsignal(signal.SIGINT)
    with queue_client(Scripts(al.Cluster(interface="lo"), tmp_path)) as (client, _):
        address = client.scheduler.address
        assert address.startswith("tls://127.0.0.1:")
        assert client.run_on_scheduler(lambda: 42) == 42
        assert "127.0.0.1" in client.dashboard_link
        (keys,) = tmp_path.glob("keys-*")
        assert keys.stat().st_mode & 0o077 == 0
        with pytest.raises(OSError, match=r"reset|closed|Timed out"):
            Client(address.replace("tls", "tcp"), timeout=2, set_as_default=False)
        with pytest.raises(OSError, match=r"TLS|Timed out"):
            Client(address, security=Security.temporary(), timeout=2, set_as_default=False)
    assert not keys.exists()
    assert signal.getsignal(signal.SIGINT) is handler


def test_the_drivers_job_submits_itself_again(tmp_path):
    study = gated_study(tmp_path)
    submit = ["sbatch", "--parsable", ROOT / "cluster/driver.sbatch", study]
    first = subprocess.check_output(submit, text=True, cwd=tmp_path).strip()
    wait_until(lambda: solver_pids(tmp_path), 200)
    # The signal that SLURM sends shortly before the wall time.
    subprocess.run(["scancel", "--batch", "--signal=USR1", first], check=True)
    wait_until(lambda: len(solver_pids(tmp_path)) == 2, 200)
    (tmp_path / "hold").unlink()
    wait_until(lambda: not jobs("alsys-driver"), 200)
    assert al.load(tmp_path / "study.store").converged
    assert len(list(tmp_path.glob("alsys-driver-*.out"))) == 2
