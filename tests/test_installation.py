"""hpcrel as a stranger gets it. The dependencies are those of this environment, so that little is downloaded."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from support import ROOT

SHIPPED = ("hpcrel", "kernels", "jobs", "slurm", "pyproject.toml", "README.md", ".gitignore")


@pytest.fixture
def repository(tmp_path):
    """The working tree as a git repository of its own."""
    copy = tmp_path / "repository"
    copy.mkdir()
    for name in SHIPPED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, copy / name)
    identity = ["-c", "user.name=hpcrel", "-c", "user.email=hpcrel@localhost", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
        subprocess.run(["git", *words], cwd=copy, check=True, capture_output=True)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_example_and_run_work_outside_the_checkout(source, repository, tmp_path):
    target, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    environment = os.environ | {"PYTHONPATH": str(target)}

    def call(*words):
        done = subprocess.run(list(map(str, words)), cwd=work, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    package = f"git+{repository.as_uri()}"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, repository)
        (package,) = tmp_path.glob("*.whl")
    call(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-compile",
        "-t",
        target,
        package,
    )
    where = "import hpcrel_kernels, hpcrel.base.bundled as b; print(hpcrel_kernels.__file__, b.bundled_folder('slurm'))"
    assert call(sys.executable, "-c", where).count(str(target)) == 2
    call(target / "bin" / "hpcrel", "example", "ito-measurements")
    result = json.loads(call(target / "bin" / "hpcrel", "run", "ito-measurements.toml", "--json"))
    assert result["limit_states"]["hinge5"]["cri"] == pytest.approx(5.3996, abs=1e-4)
    assert (work / "results" / "ito-measurements" / "report.html").exists()
