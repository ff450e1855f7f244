"""Counting jobs on a real SLURM, behind a site's wrappers, filters and outages."""

import contextlib
import resource
import subprocess

import psutil
import pytest

import alsys_dask as al
from alsys_dask.backends import held
from alsys_dask.backends.held import HeldJobs
from alsys_dask.backends.schedulers import Phase
from alsys_dask.backends.scripts import Scripts
from tests.backends.batch import jobs
from tests.support import wait_until

pytestmark = [pytest.mark.xdist_group("held"), pytest.mark.usefixtures("slurm")]


@pytest.fixture
def hold(tmp_path, stand_in):
    """Makes the jobs of a store; none is left afterwards."""
    with contextlib.ExitStack() as stack:

        def make(**settings):
            cluster = al.Cluster(**{"jobs": 2, "memory": "100MB", "walltime": "10"} | settings)
            made = HeldJobs(Scripts(cluster, tmp_path / "cluster"), lambda _: False)
            return stack.enter_context(contextlib.closing(made))

        yield make
    wait_until(lambda: not jobs())


def fill(made, command="sleep 600"):
    for _ in range(made.room):
        made.add("worker", lambda _: [command])
    made.expect_change()
    return made.tend()


def keep_filled(made, looks=3):
    """As a study does, until all jobs run and the scheduler has been asked a few times more."""
    seen = set()

    def settled():
        fill(made)
        if all(job.phase is Phase.RUNNING for job in made.jobs):
            seen.add(made._looked)
        return len(seen) >= looks

    wait_until(settled)


@pytest.mark.parametrize(
    "wrapper",
    [
        'echo "Maintenance on 1 May 2027"; echo 1; /usr/bin/sbatch "$@"; echo 1',
        '/usr/bin/sbatch "$@" > /dev/null; echo 1 job was queued',
        'cp "${@: -1}" copy; /usr/bin/sbatch "${@:1:$#-1}" copy',
    ],
)
def test_whatever_sbatch_prints_no_more_jobs_are_held_and_no_other_is_cancelled(
    hold, stand_in, wrapper
):
    other = ["/usr/bin/sbatch", "--parsable", "--hold", "-J", "other", "--wrap", "true"]
    other = subprocess.check_output(other, text=True).strip()
    stand_in("sbatch", f"echo >> count; {wrapper}")
    keep_filled(made := hold())
    assert len(jobs()) == 2 == (made.scripts.folder.parent / "count").read_text().count("\n")
    made.close()
    wait_until(lambda: not jobs())
    assert other in jobs("other")


def test_filters_in_the_environment_hide_no_job_and_overrule_no_setting(hold, monkeypatch):
    filters = {"SQUEUE_STATES": "PD", "SQUEUE_NAMES": "x", "SCANCEL_STATE": "PENDING"}
    for name, value in (filters | {"SBATCH_TIMELIMIT": "1", "SBATCH_PARTITION": "spare"}).items():
        monkeypatch.setenv(name, value)
    made = hold(queue="local")
    fill(made)
    first = [job.ticket.id for job in made.jobs]
    keep_filled(made)
    assert sorted(jobs(shown="%i,%l,%P")) == sorted(f"{job},10:00,local" for job in first)


def test_a_drivers_own_job_does_not_leak_into_a_workers(hold, monkeypatch, tmp_path):
    monkeypatch.setenv("SLURM_JOB_ID", "999")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "4000")
    made = hold(jobs=1, directives=["--mem-per-cpu=50M"])
    fill(made, f"env > {tmp_path}/env")
    (job,) = wait_until(made.tend)
    lines = (tmp_path / "env").read_text().splitlines()
    assert job.words == "COMPLETED"
    assert [line for line in lines if line.startswith("SLURM_MEM")] == ["SLURM_MEM_PER_CPU=50"]


def test_jobs_on_another_cluster_are_followed_and_cancelled_there(hold, stand_in):
    stand_in("sbatch", 'echo "$(/usr/bin/sbatch "$@") on cluster b"')
    for name in ("squeue", "scancel"):
        stand_in(
            name, f'[ "$1 $2" = "-M b" ] || exit 0; echo CLUSTER: b; /usr/bin/{name} "${{@:3}}"'
        )
    keep_filled(hold())
    assert len(jobs()) == 2


@pytest.mark.parametrize("words", ["QOSMaxSubmitJobPerUserLimit", "The site's filter is unwell"])
def test_a_refusal_that_passes_is_waited_out(hold, stand_in, words):
    stand_in(
        "sbatch", f'[ -e once ] && exec /usr/bin/sbatch "$@"; touch once; echo "{words}" >&2; false'
    )
    with pytest.warns(UserWarning, match=words):
        keep_filled(hold(), looks=1)
    assert len(jobs()) == 2


def test_a_submission_that_times_out_but_arrives_is_not_repeated(hold, stand_in):
    stand_in("sbatch", '/usr/bin/sbatch "$@" > /dev/null; echo Socket timed out >&2; false')
    with pytest.warns(UserWarning, match="timed out"):
        keep_filled(made := hold())
    assert sorted(jobs()) == sorted(job.ticket.id for job in made.jobs)
    assert len(jobs()) == 2


def test_a_controller_that_is_down_ends_no_job(hold, slurm):
    keep_filled(made := hold(), looks=1)
    before = jobs()
    slurm("outage")
    try:
        wait_until(lambda: fill(made) or "does not answer" in made.delay)
    finally:
        slurm("start")
    keep_filled(made)
    assert jobs() == before


def test_jobs_that_the_scheduler_never_lists_are_not_replaced(
    hold, stand_in, monkeypatch, tmp_path
):
    monkeypatch.setattr(held, "_UNLISTED_SECONDS", 2)
    stand_in("squeue", "echo Welcome to 2 clusters")
    made = hold()
    with pytest.raises(al.SimulationError, match="never listed"):
        wait_until(lambda: fill(made))
    assert 1 <= len(jobs()) <= 2


def test_an_earlier_drivers_jobs_count_until_they_have_been_cancelled(hold):
    keep_filled(first := hold(), looks=1)
    old, first.jobs = jobs(), []
    second = hold()
    assert second.room == 0

    def replaced():
        fill(second)
        now = jobs()
        assert len(now) <= 2
        return len(now) == 2 and not set(now) & set(old)

    wait_until(replaced)


def test_a_thousand_jobs_need_few_open_files(hold):
    made, limits = (
        hold(jobs=1000, directives=["--hold"]),
        resource.getrlimit(resource.RLIMIT_NOFILE),
    )
    resource.setrlimit(resource.RLIMIT_NOFILE, (psutil.Process().num_fds() + 120, limits[1]))
    try:
        wait_until(lambda: fill(made) or all(job.accepted for job in made.jobs), 300)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert len(jobs()) == 1000
