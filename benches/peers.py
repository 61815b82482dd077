#!/usr/bin/env python3
"""Times slotq against Ciw, SimPy and LINE on one thread, and prints two Markdown tables.

A ratio is the peer's CPU time over slotq's. Needs Python 3.11+ on Unix, and PyPI for the peers.
Exit status: 0 done, even if a peer could not run; 1 an answer is wrong; 2 slotq failed.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
import tomllib
from functools import partial
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
WORKLOADS = [ROOT / f"benches/workloads/poisson-c{servers}.toml" for servers in (1, 16)]
MARKOV = ROOT / "tests/reference/large/two-state-n200.toml"
PACKAGES = {"Ciw": "ciw==3.2.7", "SimPy": "simpy==4.1.2", "LINE": "line-solver==3.0.8"}
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | ONE_THREAD)
    if done.returncode != 0:
        raise OSError(" ".join(done.stderr.splitlines()[-2:]) or f"exit status {done.returncode}")
    return done.stdout


def poisson_model(path):
    scenario = tomllib.loads(path.read_text())
    return scenario["source"][0]["batch"]["mean"], scenario.get("buffer", {}).get("servers", 1)


# Each simulator gives (CPU seconds, mean delay). A slot's batch arrives at the whole time that
# ends the slot, so no packet is served in its arrival slot, and its sojourn time is its delay.
def simulate_ciw(rate, servers, slots):
    import ciw

    start = time.process_time()
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Deterministic(1)],
        batching_distributions=[ciw.dists.Poisson(rate)],
        service_distributions=[ciw.dists.Deterministic(1)],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(slots)
    delays = [record.exit_date - record.arrival_date for record in simulation.get_all_records()]
    return time.process_time() - start, sum(delays) / len(delays)


def simulate_simpy(rate, servers, slots):
    """A process for each server, which takes fewer events than one for each packet."""
    import numpy
    import simpy

    start = time.process_time()
    env = simpy.Environment()
    queue, delays = simpy.Store(env), []

    def source():
        for batch in numpy.random.default_rng(1).poisson(rate, slots).tolist():
            yield env.timeout(1)
            for _ in range(batch):
                queue.put(env.now)

    def server():
        while True:
            arrival = yield queue.get()
            yield env.timeout(1)
            delays.append(env.now - arrival)

    env.process(source())
    for _ in range(servers):
        env.process(server())
    env.run()
    return time.process_time() - start, sum(delays) / len(delays)


def simulate_line(rate, servers, slots):
    """LDES in slotted mode. It refuses empty batches and cannot draw from a truncated law, so it
    gets geometric gaps and replays fresh non-empty batches. Only its engine is timed."""
    import line_solver as line
    import numpy

    if line.SolverLDES._get_ldes_native_path() is None:
        raise OSError("PyPI has no LDES engine for this platform, and LINE would download one")
    model = line.Network("buffer")
    source, sink = line.Source(model, "source"), line.Sink(model, "sink")
    queue = line.Queue(model, "queue", line.SchedStrategy.FCFS)
    packets = line.OpenClass(model, "packets")
    queue.set_service(packets, line.Det(1))
    queue.set_number_of_servers(servers)
    source.set_arrival(packets, line.Geometric(-math.expm1(-rate)))
    batches = numpy.random.default_rng(1).poisson(rate, slots + slots // 10)
    with tempfile.NamedTemporaryFile("w", suffix=".txt") as trace:
        print("\n".join(map(str, batches[batches > 0].tolist())), file=trace, flush=True)
        source.set_arrival_batch(packets, line.Replayer(trace.name))
        model.link(line.Network.serial_routing(source, queue, sink))
        # LDES measures a run's length in departures.
        solver = line.SolverLDES(model, events=round(slots * rate), slotted=True, verbose="silent")
        start = children_cpu()
        result = solver.runAnalyzer()
    return children_cpu() - start, float(result.RN.sum())


def solve_line(path):
    """(CPU seconds, mean content) of the M/G/1-type chain of two-state Bernoulli sources on one
    server: G by shifted functional iteration, then Ramaswami's recursion up to mass 1 - 1e-10."""
    import numpy
    from line_solver.lib.thirdparty import smc
    from line_solver.lib.thirdparty.butools.mam.mg1gm1 import MG1StationaryDistr
    from scipy.stats import binom

    source = tomllib.loads(path.read_text())["source"][0]
    count, p = source["count"], source["batch"][0]["p"]
    (stay, _), (wake, _) = source["transitions"]
    active = numpy.arange(count + 1)
    laws = ((binom.pmf(active, n, stay), binom.pmf(active, count - n, wake)) for n in active)
    moves = numpy.array([numpy.convolve(staying, waking)[: count + 1] for staying, waking in laws])
    blocks = [moves * binom.pmf(k, active, p) for k in active if binom.sf(k - 1, count, p) > 1e-15]
    start = time.process_time()
    g = smc.mg1_fi(numpy.hstack(blocks), "ShiftU-Based")
    law = MG1StationaryDistr([numpy.matrix(block) for block in blocks], G=numpy.matrix(g), K=1500)
    levels = numpy.asarray(law).reshape(-1, count + 1).sum(axis=1)
    return time.process_time() - start, float(levels @ numpy.arange(len(levels)))


def run_slotq(binary, command, metric, path, slots=None):
    """(CPU seconds of the whole process, the metric's mean)."""
    length = ["--slots", str(slots)] if slots else []
    start = children_cpu()
    results = json.loads(output_of(binary, command, path, "--json", "--threads", "1", *length))
    wanted = (metric, "mean", "exact" if command == "solve" else "estimate")
    for row in results["points"][0]["rows"]:
        if (row["metric"], row["statistic"], row["kind"]) == wanted:
            return children_cpu() - start, row["value"]
    raise OSError(f"`slotq {command}` gave no mean {metric} for {path.name}")


def speed(simulate, seconds, short):
    """(slots a CPU second, mean delay, slots), from what a long run costs beyond a short one."""
    start_up, slots = simulate(short)[0], 4 * short
    while True:
        cost, delay = simulate(slots)
        if cost - start_up >= seconds:
            return (slots - short) / (cost - start_up), delay, slots
        slots = int(slots * min(10, 1.3 * seconds / max(cost - start_up, 1e-3)))


def work(peer, path, seconds):
    """A peer's measurement, inside the virtual environment."""
    if path == MARKOV:
        return min(solve_line(path) for _ in range(3))
    simulate = {"Ciw": simulate_ciw, "SimPy": simulate_simpy, "LINE": simulate_line}[peer]
    return speed(partial(simulate, *poisson_model(path)), seconds, short=500)


def ask(options, peer, path):
    """Installs a peer if need be, and has it measured."""
    python = options.venv / "bin/python"
    if not (options.venv / "bin/pip").exists():
        output_of(sys.executable, "-m", "venv", options.venv)
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    output_of(*pip, "install", PACKAGES[peer], "numpy")
    answer = output_of(python, __file__, "--seconds", str(options.seconds), "--work", peer, path)
    return json.loads(answer.splitlines()[-1])


def row(*cells):
    print("|", " | ".join(str(cell).replace("|", "\\|") for cell in cells), "|", flush=True)


def compare(options):
    """Prints the tables, and tells whether all answers agree."""
    slotq, checks = partial(run_slotq, options.slotq), []
    names = {peer: f"{peer} {package.split('==')[1]}" for peer, package in PACKAGES.items()}
    row("Workload", "Simulator", "Slots a CPU second", "Ratio", "Mean delay", "Exact", "Check")
    row(*["---"] * 7)
    for path in WORKLOADS:
        rate, servers = poisson_model(path)
        _, exact = slotq("solve", "delay", path)
        ours = speed(partial(slotq, "simulate", "delay", path), options.seconds, short=10**7)
        for peer in ["slotq", *PACKAGES]:
            try:
                pace, delay, slots = ours if peer == "slotq" else ask(options, peer, path)
            except OSError as error:
                row(path.stem, names[peer], "", "", "", "", f"not run: {error}")
                continue
            # The standard error of the mean delay, in the queue's Brownian approximation.
            noise = math.sqrt(rate / (2 * slots)) / (servers - rate) ** 2
            checks.append("agrees" if abs(delay - exact) <= 0.01 * exact + 6 * noise else "WRONG")
            figures = f"{pace:.2e}", f"{ours[0] / pace:,.0f}", f"{delay:.3f}", f"{exact:.3f}"
            row(path.stem, names.get(peer, peer), *figures, checks[-1])
    print()
    row("Model", "Exact solver", "CPU seconds", "Ratio", "Mean system content", "Check")
    row(*["---"] * 6)
    ours, exact = min(slotq("solve", "system_content", MARKOV) for _ in range(3))
    row(MARKOV.stem, "slotq", f"{ours:.3f}", 1, f"{exact:.9f}", "")
    try:
        cost, content = ask(options, "LINE", MARKOV)
        checks.append("agrees" if math.isclose(content, exact, rel_tol=1e-7) else "WRONG")
        figures = f"{cost:.3f}", f"{cost / ours:.1f}", f"{content:.9f}", checks[-1]
    except OSError as error:
        figures = "", "", "", f"not run: {error}"
    row(MARKOV.stem, names["LINE"], *figures)
    return "WRONG" not in checks


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slotq", default=ROOT / "target/release/slotq", help="[%(default)s]")
    parser.add_argument("--venv", type=Path, default=ROOT / "target/peers", help="[%(default)s]")
    parser.add_argument("--seconds", type=float, default=2, help="CPU time of a simulation [2]")
    parser.add_argument("--work", nargs=2, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not 0 < given.seconds < math.inf:
        parser.error(f"--seconds must be a positive number, not {given.seconds}")
    try:
        if given.work:
            print(json.dumps(work(given.work[0], Path(given.work[1]), given.seconds)))
        elif not compare(given):
            sys.exit("An answer disagrees with the exact one, so its timing means nothing.")
    except OSError as failure:
        parser.exit(2, f"{failure}\n")
