import json
import shutil
import subprocess
import sysconfig

import matplotlib
import pytest

matplotlib.use("Agg")

BUFFER = """
title = "Two classes"
params = { rho = 0.6 }
buffer = { servers = 2 }
measure = { at = [3], quantiles = [0.01], metrics = ["delay", "system_content"] }

[[source]]
name = "video"
type = "modulated"
transitions = [[0.8, 0.2], [0.2, 0.8]]
batch = [{ dist = "poisson", mean = "2 * rho" }, 0]

[[source]]
name = "data"
type = "iid"
batch = { dist = "poisson", mean = "rho" }
"""


@pytest.fixture(autouse=True)
def _in_a_folder_with_scenarios(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "buffer.toml").write_text(BUFFER)
    (tmp_path / "sweep.toml").write_text("sweep = { rho = [0.3, 0.6, 1.5] }" + BUFFER)


@pytest.fixture
def program():
    """The command that the wheel installed."""
    path = shutil.which("slotq", path=sysconfig.get_path("scripts"))
    assert path is not None
    return path


@pytest.fixture
def command(program):
    """Runs the command with --json, and gives what it printed."""

    def run(*words):
        done = subprocess.run([program, *words, "--json"], capture_output=True, encoding="utf-8", check=False)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    return run


@pytest.fixture
def geo():
    """Geo/Geo/1 with arrivals 0.3 and services 0.5: P(delay > x) = (5/7)^x, and the mean delay is 3.5."""
    return {
        "params": {"a": 0.3},
        "buffer": {"service": {"dist": "geometric", "mean": 2}},
        "source": [{"type": "iid", "batch": {"dist": "bernoulli", "p": "a"}}],
        "measure": {"metrics": ["delay"], "quantiles": [0.01]},
    }
