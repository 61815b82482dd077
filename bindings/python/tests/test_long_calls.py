"""Progress, the GIL, Ctrl-C and forks. The limits on time only keep a broken test from hanging."""

import _thread
import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import slotq

pytestmark = pytest.mark.filterwarnings("ignore::slotq.SlotqWarning")

ENDLESS = {"slots": 1e15, "threads": 1}


@pytest.mark.parametrize(
    "call",
    [
        lambda progress: slotq.compare("buffer.toml", progress=progress, **ENDLESS),
        lambda progress: slotq.simulate("buffer.toml", rare=True, progress=progress, **ENDLESS),
        lambda progress: slotq.dimension(
            "buffer.toml", "rho=0.1..0.9", "mean(delay) < 2", progress=progress, **ENDLESS
        ),
        lambda progress: slotq.fit(np.random.default_rng(1).poisson(1, 10**6), states=8, progress=progress),
    ],
)
def test_another_thread_runs_during_a_call_and_interrupts_it(call):
    started = threading.Event()

    def interrupt():
        started.wait(300)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        call(lambda share: started.set())
    assert slotq.solve("buffer.toml").mean("delay") > 1


def test_an_interrupted_run_is_saved_and_its_work_ends():
    def interrupt(share):
        if share > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        slotq.simulate("buffer.toml", out="run", progress=interrupt, **ENDLESS)
    wait_until(lambda: not slotq.status("run")["running"])
    assert slotq.status("run")["shards"] == ["unfinished"]
    assert slotq.merge("run", partial=True).mean("delay") > 1


def test_progress_rises_to_one_and_the_bar_is_cleared(capsys):
    shares = []
    slotq.simulate("buffer.toml", time=1, progress=shares.append)
    assert any(0 < share < 1 for share in shares)
    assert shares[-1] == 1
    assert capsys.readouterr().err == ""
    slotq.simulate("buffer.toml", time=1, progress=True)
    shown = capsys.readouterr().err
    assert "slotq [==" in shown
    assert shown.endswith(" \r")


def mean_delay(rho):
    return slotq.simulate("buffer.toml", set={"rho": rho}, slots=20_000).mean("delay")


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_can_call_after_its_parent_has():
    expected = [mean_delay(0.3), mean_delay(0.5)]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(mean_delay, [0.3, 0.5]).get(300) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_the_command_saves_on_sigint_without_a_traceback(program):
    words = [program, "simulate", "buffer.toml", "--slots", "1e15", "--out", "run", "--checkpoint-every", "50ms"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            wait_until(Path("run/run/checkpoints/shard-0-point-0.ckpt").exists)
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "continues the run" in said
    assert "Traceback" not in said


def wait_until(is_so):
    deadline = time.monotonic() + 300
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.02)
