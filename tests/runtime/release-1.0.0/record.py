"""Write folders.tar.xz. Run it with the release that the folders are to come from first on PYTHONPATH."""

import os
import tarfile
import tempfile
from contextlib import suppress
from pathlib import Path

import hpcrel as hr
from hpcrel.cli.main import main

HERE = Path(__file__).resolve().parent
# The job, its settings, and the call of the model at which the run is stopped.
FOLDERS = {
    "finished": ("cheap", {}, None),
    "stopped": ("cheap", {}, 10),
    "extended": ("cheap", {"analysis.samples": 122880}, 5),
    "sweep": ("cheap", {"sweep": {"variables.a.mean": [0, 0.5]}}, 31),
    "costly": ("costly", {}, 20),
    "function": ("function", {}, 4),
    "program": ("program", {}, 8),
    "surrogate": ("function", {"surrogate.max_runs": 20}, 6),
    "sampled-surrogate": ("function", {"surrogate.max_runs": 20, "analysis.method": "monte-carlo"}, None),
    "design": ("design", {}, None),
}


def anonymous(member):
    if member.name.endswith((".lock", "claims", "run.previous.h5", "report.html", "report.files")):
        return None
    return member.replace(mtime=0, uid=0, gid=0, uname="", gname="", deep=False)


def record(top):
    calls = top / "calls"
    os.environ.update(CALLS=str(calls), STOP_PID=str(os.getpid()), STOP_AT="0")
    hr.run_job(HERE / "cheap.toml", out=top / "extended")
    for part in ("1/2", "2/2"):
        words = ["--set", "sweep.variables.a.mean=[0, 0.5]", "--checkpoint-every", "0", "--part", part]
        assert main(["run", str(HERE / "cheap.toml"), "--out", str(top / "parts"), *words]) == 0
    for name, (job, settings, stop) in FOLDERS.items():
        calls.write_text("")
        os.environ["STOP_AT"] = str(stop or 0)
        with suppress(hr.Stopped, hr.AnalysisError):
            hr.run_job(HERE / f"{job}.toml", settings, out=top / name, checkpoint_every=0)
        assert (top / name / "result.json").exists() == (stop is None)
    with tarfile.open(HERE / "folders.tar.xz", "w:xz") as archive:
        for name in (*FOLDERS, "parts"):
            archive.add(top / name, name, filter=anonymous)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
