"""Trouble with the machine costs no run, and is not taken for the model's."""

import os
import subprocess
import sys
import time

import dask
import psutil

import alsys_dask as al
from alsys_dask.backends.local import local_client
from tests.backends.batch import driving
from tests.support import gated_study, is_alive, problem_of, solver_pids, wait_until

PREDICTING = """
import numpy as np
from alsys_dask.surrogates.kernels import Kernel
x = np.linspace(0, 3, 200)[:, None]
assert np.allclose(Kernel("gaussian", np.ones(1))(x, x), np.exp(-((x - x.T) ** 2) / 2))
"""


def test_a_full_disk_a_damaged_cache_or_no_numba_stops_no_prediction(tmp_path):
    def predict(first=""):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        subprocess.run([sys.executable, "-c", first + PREDICTING], env=env, check=True)

    predict("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))")
    predict()
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    predict()
    assert index.stat().st_size
    predict("import sys; sys.modules['numba'] = None")


def test_a_damaged_result_says_how_to_remake_it(tmp_path):
    problem = problem_of("3 - x1")
    made, path = al.run(problem, seed=0, store=tmp_path), tmp_path / "result.nc"
    whole, refusals = path.read_bytes(), []
    for start in range(0, len(whole) - 4096, 4096):
        path.write_bytes(whole[:start] + bytes(4096) + whole[start + 4096 :])
        try:
            assert al.load(tmp_path).pf == made.pf
        except ValueError as error:
            refusals.append(str(error))
    assert refusals
    assert all("journal of runs is whole" in words for words in refusals)
    assert al.run(problem, store=tmp_path).calls == made.calls
    assert al.load(tmp_path).pf == made.pf


class SlowToImport:
    def __call__(self, x1):
        return 3 - x1

    def __reduce__(self):
        return slowly, (os.getpid(),)


def slowly(driver):
    time.sleep(6.5 if os.getpid() != driver else 0)
    return SlowToImport()


def test_a_slow_start_is_not_held_against_a_call():
    model = al.Simulator(SlowToImport(), ["y"], timeout=1)
    (run,) = al.run(problem_of("y", inputs=1, simulators={"m": model}), budget=1).runs
    assert run.outputs == {"y": 3}


def test_a_call_that_ignores_its_alarm_still_times_out():
    def deaf(x1):
        import signal

        signal.signal(signal.SIGALRM, signal.SIG_IGN)
        time.sleep(500)

    model = al.Simulator(deaf, ["y"], timeout=0.2)
    (run,) = al.run(problem_of("y", inputs=1, simulators={"m": model}), budget=1).runs
    assert run.error.startswith("timed out after 0.2 s")


def test_a_dead_worker_is_replaced_however_long_that_takes():
    """Dask's own patience is cut to a moment, which no replacement can meet."""
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"}),
        local_client(1) as client,
    ):
        (first,) = client.run(os.getpid).values()
        psutil.Process(first).kill()
        wait_until(lambda: not psutil.pid_exists(first))
        assert client.submit(os.getpid).result(timeout=200) != first


def test_a_solver_ends_with_its_job_where_the_scheduler_kills_only_the_shells_group(tmp_path):
    with subprocess.Popen(["sleep", "500"]) as shell:
        job = {"ALSYS_JOB_LOCK": str(tmp_path / "lock"), "ALSYS_JOB_SHELL": str(shell.pid)}
        with driving(gated_study(tmp_path), env=os.environ | job) as driver:
            (solver,) = wait_until(lambda: solver_pids(tmp_path))
            driver.kill()
        assert is_alive(solver)
        shell.kill()
    wait_until(lambda: not is_alive(solver))
