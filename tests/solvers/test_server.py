"""A real UM-Bridge server on loopback."""

import socket
import subprocess
import sys

import pytest

import alsys_dask as al
from tests.support import assert_right, journal, normals, tail, wait_until

SERVER = """
import functools, math, os, pathlib, sys, time
import umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1, 1]
    def get_output_sizes(self, config): return [2]
    def supports_evaluate(self): return True
    def __call__(self, inputs, config):
        (x1,), (x2,) = inputs
        calls = pathlib.Path("calls")
        with calls.open("a") as file:
            file.write(".")
        while len(calls.read_text()) == config.get("hangs_at"):
            time.sleep(1)
        if config.get("fault") == "raise":
            raise ArithmeticError
        margin = (3 - x1) * (2 + math.tanh(x2))
        return [[math.nan if config.get("fault") else margin, config.get("seed", x2)]]

web.run_app = functools.partial(web.run_app, host="127.0.0.1")
umbridge.serve_models([Model("forward")], int(sys.argv[1]))
"""


class Server:
    def __init__(self, folder):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.folder, self.url = folder, f"http://127.0.0.1:{self.port}"

    def start(self):
        self.process = subprocess.Popen([sys.executable, "-c", SERVER, str(self.port)],
                                        cwd=self.folder)  # fmt: skip
        wait_until(self.listens)

    def listens(self):
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (running := Server(tmp_path)).start()
    yield running
    running.kill()


@pytest.mark.filterwarnings("ignore:'beam' is out")
def test_a_server_that_is_killed_in_mid_run_and_started_again_changes_nothing(server, tmp_path):
    (tmp_path / "study.toml").write_text(f"""
        inputs.x1 = {{ distribution = "normal", mean = 0, std = 1 }}
        inputs.x2 = {{ distribution = "normal", mean = 0, std = 1 }}
        limit_states.g = "margin"
        [simulators.beam]
        url = "{server.url}"
        model = "forward"
        inputs = ["x1", "x2"]
        outputs = ["margin", "echo"]
        config = {{ hangs_at = 7 }}
    """)
    problem, calls = al.read_study(tmp_path / "study.toml").problem, tmp_path / "calls"
    run = al.start(problem, seed=0, store=tmp_path / "s")
    wait_until(lambda: calls.exists() and len(calls.read_text()) == 7)
    server.kill()
    wait_until(lambda: "to come back" in run._status.message)
    server.start()
    assert_right(result := run.result(), tail(3))
    records = journal(tmp_path / "s")
    assert len(records) == result.calls["beam"] == len(calls.read_text()) - 1
    assert all(record["outputs"]["echo"] == record["point"]["x2"] for record in records)
    assert result.pf == al.run(problem, seed=0).pf


def test_the_models_own_faults_are_failed_runs_and_a_seed_is_sent(server):
    def first_run(model="forward", inputs=("x1", "x2"), outputs=("y", "echo"), **options):
        beam = al.UMBridge(server.url, model, inputs, outputs, **options)
        problem = al.Problem(normals(2), {"g": "y"}, simulators={"beam": beam})
        return al.run(problem, budget=1, seed=0).runs[0]

    assert "Internal Server Error" in first_run(config={"fault": "raise"}).error
    assert "nan" in first_run(config={"fault": "nan"}).error
    assert "takes 2 numbers, and inputs gives 1" in first_run(inputs=["x1"]).error
    assert "forward" in first_run("froward").error
    assert "2 values for" in first_run(outputs=["y", "a", "b"]).error
    assert first_run(outputs=["y"]).outputs == {"y[0]": 6, "y[1]": 0}
    run = first_run(stochastic=True)
    assert run.outputs["echo"] == run.point["seed"]


def test_a_wrong_address_or_config_is_refused():
    with pytest.raises(ValueError, match="url must be like"):
        al.UMBridge("localhost:4242", "forward", ["x"], ["y"])
    with pytest.raises(ValueError, match="JSON"):
        al.UMBridge("http://127.0.0.1:4242", "forward", ["x"], ["y"], config={"a": {1}})
