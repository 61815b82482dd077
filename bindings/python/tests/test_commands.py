"""Each function gives what its command does."""

import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import slotq

pytestmark = pytest.mark.filterwarnings("ignore::slotq.SlotqWarning")


def timeless(data):
    return {key: value for key, value in data.items() if key != "seconds"}


@pytest.mark.parametrize("name", ["simulate", "compare"])
@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"slots": 1e5, "seed": 2**63 + 1, "set": {"rho": 0.7}}, f"--slots 1e5 --seed {2**63 + 1} --set rho=0.7"),
        ({"precision": np.float32(0.1), "replications": np.int8(8)}, "--precision 10% --replications 8"),
        ({"slots": "2^14", "rare": True, "threads": 1, "simd": "scalar"}, "--slots 16384 --rare"),
        ({"slots": 20_000, "plain_engine": True, "warmup": 100}, "--slots 2e4 --plain-engine --warmup 100"),
    ],
)
def test_a_simulation_has_the_rows_of_the_command(command, name, keywords, flags):
    results = getattr(slotq, name)("buffer.toml", **keywords).to_dict()
    assert len(results["points"][0]["rows"]) > 20
    assert timeless(results) == timeless(command(name, "buffer.toml", *flags.split()))


def test_solve_and_describe(command):
    assert timeless(slotq.solve(Path("sweep.toml")).to_dict()) == timeless(command("solve", "sweep.toml"))
    description = slotq.describe("buffer.toml", set={"rho": "1/2"})
    assert description == command("describe", "buffer.toml", "--set", "rho=1/2")
    assert description["points"][0]["model"]["load"] == pytest.approx(0.5)
    assert slotq.__version__ == slotq.solve("buffer.toml").to_dict()["version"]


def test_a_time_limit_ends_the_run():
    results = slotq.simulate("buffer.toml", slots=1e15, time=timedelta(milliseconds=200))
    assert 0 < results.points[0]["run"]["slots"] < 1e15


def test_dimension(command):
    found = slotq.dimension("buffer.toml", ("capacity", 1, 60), "loss_ratio < 1e-4", out="sized")
    assert found == command("dimension", "buffer.toml", "--vary", "capacity=1..60", "--require", "loss_ratio < 1e-4")
    losses = [
        slotq.solve({"buffer": {"capacity": capacity}, "source": [POISSON]}).mean("loss_ratio")
        for capacity in np.arange(1, 20)
    ]
    least = slotq.dimension({"source": [POISSON]}, vary="capacity=1..19", require=["loss_ratio < 1e-6"])
    assert least.value() == 1 + np.argmax(np.array(losses) < 1e-6) == least.to_pandas()["value"][0]
    assert Path("sized/dimension.json").exists()
    with pytest.raises(slotq.MissingValueError, match="no value of capacity in the range"):
        slotq.dimension({"source": [POISSON]}, "capacity=1..2", "loss_ratio < 1e-6").value()


POISSON = {"type": "iid", "batch": {"dist": "poisson", "mean": 0.5}}


def test_fit_of_an_array_is_that_of_its_file_and_serves_as_a_scenario(command):
    counts = np.random.default_rng(1).poisson(0.6, 3000)
    np.savetxt("counts.txt", counts, fmt="%d")
    expected = command("fit", "counts.txt", "--states", "1", "--servers", "2")
    assert slotq.fit("counts.txt", states=1, servers=2) == expected
    fitted = slotq.fit(counts, states=1, servers=2, out="fitted")
    assert (fitted["rate"], fitted["tail"]) == (expected["rate"], expected["tail"])
    assert fitted["rate"]["trace"] == pytest.approx(counts.mean())
    assert slotq.solve(fitted).mean("delay") == slotq.solve("fitted/fitted.toml").mean("delay")


def test_fit_of_times_and_sizes():
    random = np.random.default_rng(2)
    packets = np.column_stack([np.cumsum(random.exponential(0.005, 2000)), random.choice([125, 250], 2000)])
    fitted = slotq.fit(packets, column=1, size=2, slot="1ms", link_rate=1e6, states=1)
    assert fitted["load"] == pytest.approx(packets[:, 1].sum() * 8 / 1e6 / packets[-1, 0], rel=0.01)


def test_fit_takes_every_flag_of_the_command(program):
    text = subprocess.run([program, "fit", "--help"], capture_output=True, encoding="utf-8", check=True).stdout
    flags = {line.split()[0][2:].replace("-", "_") for line in text.splitlines() if line.startswith("      --")}
    assert {"states", "slot"} < flags - {"json", "out"} <= slotq._flags.Fitting.__annotations__.keys()


def test_diff_and_load(command):
    old, new = slotq.solve("buffer.toml", out="old"), slotq.solve("buffer.toml", set={"rho": 0.6001})
    new.save("new")
    assert slotq.load("old").to_dict() == old.to_dict()
    assert not slotq.diff(old, "old/result.json").differs
    assert slotq.diff(old, new).differs
    assert slotq.diff(old, new, tolerance="90%") == command("diff", "old", "new", "--tolerance", "0.9")


def test_shards_of_python_and_of_the_command_merge_to_one_run(command):
    settings = {"slots": 20_000, "replications": 6, "rare": True}
    assert slotq.compare("buffer.toml", out="run", shard=(0, 3), **settings) is None
    assert slotq.status("run")["shards"] == ["finished", "missing", "missing"]
    assert slotq.status("run") == command("status", "run")
    with pytest.raises(slotq.Error, match="shards 1-2 are missing"):
        slotq.merge("run")
    with pytest.warns(slotq.SlotqWarning, match="incomplete"):
        assert slotq.merge("run", partial=True).incomplete
    command("resume", "run", "--shard", "1/3")
    slotq.resume("run", shard="2/3")
    assert slotq.merge("run").points == slotq.compare("buffer.toml", **settings).points == slotq.load("run").points


def test_the_folder_of_a_dict_stands_alone(command, geo):
    first = slotq.simulate(geo, slots=30_000, out="run")
    assert command("resume", "run")["points"] == first.points
    with pytest.raises(slotq.Error, match="holds a run with seed 1"):
        slotq.simulate(geo, slots=30_000, seed=2, out="run")
    assert slotq.simulate(geo, slots=30_000, seed=2, out="run", restart=True).points != first.points


def test_a_folder_refuses_a_function_that_changes_what_is_measured(geo):
    claim = {"metric": "delay", "statistic": "mean", "formula": lambda: 3.5}
    assert slotq.simulate(geo, claims=[claim], slots=30_000, out="run").mean("delay", kind="claim") == 3.5
    with pytest.raises(slotq.Error, match="cannot store"):
        slotq.simulate(geo, claims=[claim | {"metric": "system_content"}], slots=60_000, out="run")


def test_the_command_exits_with_its_status_and_starts_without_numpy(program):
    refused = subprocess.run([program, "solve", "absent.toml"], capture_output=True, check=False)
    assert (refused.returncode, b"absent.toml" in refused.stderr) == (2, True)
    code = "import sys, slotq.__main__; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
def test_a_slurm_script_starts_the_command_of_this_environment(program):
    words = [program, "slurm", "buffer.toml", "--slots", "1e4", "--shards", "2", "--out", "run", "--dry-run"]
    plan = subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout
    slotq.compare("buffer.toml", slots=1e4, out="run", shard=(0, 2))
    Path("run/run/slurm/logs").mkdir(parents=True)
    script = plan.split("#!/bin/sh")[1].split("\nsbatch")[0]
    subprocess.run(["/bin/sh", "-c", script], env={"SLURM_ARRAY_TASK_ID": "1"}, check=True)
    assert slotq.status("run")["shards"] == ["finished", "finished"]
