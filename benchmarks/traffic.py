"""What each rank receives during a run of each method, and what it reads at start-up: `python -m benchmarks.traffic`.

The figures behind docs/scaling.md. Counts need no quiet machine, and no more cores than there are.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

JOBS = Path(__file__).resolve().parents[1] / "jobs"
RANKS = (4, 16)
CASES = {
    "`monte-carlo`, 10^8 samples": ("cantilever", {"analysis.samples": 1e8}),
    "`importance`, 10^7 samples": ("rare-event", {"analysis.method": "importance", "analysis.samples": 1e7}),
    "`splitting`, 10^6 particles": ("rare-event", {}),
    "`form`, 3 limit states": ("three-constraint", {"analysis.task": "reliability", "analysis.method": "form"}),
    "`sorm`, 3 limit states": ("three-constraint", {"analysis.task": "reliability", "analysis.method": "sorm"}),
    "`auto`": ("rare-event", {"analysis.method": "auto"}),
    "`edr`": ("cantilever", {"analysis.method": "edr"}),
    "`bayesian`": ("youn-example-1", {}),
    "`belief`": ("chen-cantilever", {}),
    "`optimize` by SORA": ("three-constraint", {}),
    "`confidence`, 10^6 realisations": ("ito-confidence", {"analysis.realisations": 1e6}),
    "a sweep of 1,000 points": ("cantilever", {"analysis.samples": 1e4, "sweep.seed": list(range(1000))}),
}


def counting_world():
    from mpi4py import MPI

    from hpcrel.runtime.world import MpiWorld

    class CountingWorld(MpiWorld):
        """Counts meetings, and the messages and bytes that arrive at this rank."""

        def __init__(self, comm):
            self.counts = Counter()
            super().__init__(comm)

        def arrived(self, value):
            self.counts.update(messages=1, bytes=len(pickle.dumps(value, pickle.HIGHEST_PROTOCOL)))
            return value

        def meet(self, *arguments):
            self.counts.update(meetings=1)
            super().meet(*arguments)

        def broadcast(self, value):
            value = super().broadcast(value)
            return self.arrived(value) if self.rank else value

        def reduce(self, value, merge):
            # mpi4py merges along a binomial tree, one message for each merge, and then broadcasts.
            value = super().reduce(value, lambda own, other: merge(own, self.arrived(other)))
            return self.arrived(value) if self.rank else value

        def receive(self, *arguments):
            return self.arrived(super().receive(*arguments))

    return CountingWorld(MPI.COMM_WORLD)


def count_messages():
    from hpcrel.api.execute import execute
    from hpcrel.api.job_file import load_job
    from hpcrel.runtime.session import Execution
    from hpcrel.studies.sweep import Sweep

    world = counting_world()
    for label, (name, settings) in CASES.items():
        job = load_job(JOBS / f"{name}.toml", settings)
        world.counts.clear()
        execute(replace(job.checked(world), everywhere=False) if isinstance(job, Sweep) else job, Execution(), world)
        first, *others = world.reduce([world.counts.copy()], list.__add__)
        if world.rank == 0:
            cells = [label, world.size, first["meetings"], first["messages"], f"{first['bytes'] / 1e3:,.1f}"]
            cells += [max(other["messages"] for other in others), f"{max(o['bytes'] for o in others) / 1e3:,.1f}"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def count_files(out):
    """Run a job from the command line, and count the files and folders that Python opens."""
    opened = Counter()
    sys.addaudithook(lambda event, _: event in ("open", "os.listdir", "os.scandir") and opened.update(files=1))
    from hpcrel.cli.main import main

    main(["run", str(JOBS / "cantilever.toml"), "--out", out, "--json"])
    files, ranks = opened["files"], sys.modules["mpi4py.MPI"].COMM_WORLD
    if ranks.rank == ranks.size - 1:
        Path(out, "files.json").write_text(json.dumps(files))


def seconds_per_request():
    """Processor time that rank 0 needs to take in a report and choose the next units, without the transport."""
    from hpcrel.runtime.dispatch import Dispatcher, Report
    from hpcrel.runtime.packing import pack
    from hpcrel.runtime.world import World

    count = 20_000
    reports = [pickle.dumps(Report(1, {str(unit): pack((0.5, {"evaluations": 1}))})) for unit in range(count)]
    queue = list(range(count, 2 * count))
    dispatcher, start = Dispatcher(World(), {}, queue, lambda _: None), time.process_time()
    for report in reports:
        pickle.dumps(dispatcher.answer(pickle.loads(report)))
    return (time.process_time() - start) / count


def launch(ranks, *words, **options):
    from hpcrel.runtime.launcher import launch_command

    command = launch_command(ranks, [sys.executable, "-m", "benchmarks.traffic", *words])
    subprocess.run(command, env={"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"} | os.environ, check=True, **options)


def report():
    print("| Run | Ranks | Meetings | Rank 0: messages | kB | Any other: messages | kB |", flush=True)
    for ranks in RANKS:
        launch(ranks, "messages")
    for ranks in RANKS:
        with tempfile.TemporaryDirectory() as out:
            launch(ranks, "files", out, stdout=subprocess.DEVNULL)
            print(f"Files and folders opened by the last of {ranks} ranks: {Path(out, 'files.json').read_text()}")
    print(f"Rank 0 needs {seconds_per_request() * 1e6:.0f} µs for a request")


if __name__ == "__main__":
    {"messages": count_messages, "files": count_files, "all": report}[(sys.argv[1:] or ["all"])[0]](*sys.argv[2:])
