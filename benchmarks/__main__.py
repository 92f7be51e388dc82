"""`python -m benchmarks [NAME ...]` runs the `measure()` of each `bench_NAME.py`, and prints a Markdown table."""

import importlib
import os
import platform
import sys
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENTURNS_NUM_THREADS"):
    os.environ[variable] = "1"


def main(names: list[str]) -> int:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        sys.exit(f"no benchmark {', '.join(unknown)}; choose from {', '.join(known)}")
    print(f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.2f} at the start")
    missed = 0
    for name in names or known:
        print(f"\n### {name}\n\n| Measure | Figure | Target | Met |\n|---|---|---|---|")
        for figure in importlib.import_module(f"benchmarks.bench_{name}").measure():
            print(figure, flush=True)
            missed += figure.met is False
    return int(missed > 0)


sys.exit(main(sys.argv[1:]))
