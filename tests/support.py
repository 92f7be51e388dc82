"""What many tests share: small problems, and the command line on real ranks."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import hpcrel as hr

ROOT = Path(__file__).resolve().parents[1]
JOBS = ROOT / "jobs"
HPCREL = [sys.executable, "-m", "hpcrel"]


def standard(g, names="ab", **fields):
    """A problem in independent standard normal variables, with one limit state named g."""
    variables = {name: hr.Normal(mean=0, std=1) for name in names}
    return hr.Problem(variables=variables, limit_states={"g": g}, **fields)


def bundled(name, settings=None, **options):
    """Run a bundled job in this process."""
    return hr.run_job(JOBS / f"{name}.toml", settings, **options)


def untrusted(call, *arguments, **keywords):
    """The partial result of an analysis that must end without one to trust."""
    with pytest.raises(hr.AnalysisError) as caught:
        call(*arguments, **keywords)
    return caught.value.result


def command(*words, cwd=None, env=None, timeout=240):
    """`hpcrel ...` in a new process."""
    environment = os.environ | (env or {})
    words = [*HPCREL, *map(str, words)]
    return subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout)


def run_words(job, out, ranks=1, settings=None, every=None):
    words = ["run", job, "--out", out, "-n", ranks, "--json"]
    words += [word for key, value in (settings or {}).items() for word in ("--set", f"{key}={json.dumps(value)}")]
    return [*map(str, words), *([] if every is None else ["--checkpoint-every", str(every)])]


def run_json(job, out, ranks=1, settings=None, status=0):
    """The result of `hpcrel run`, which must end with this exit status."""
    done = command(*run_words(job, out, ranks, settings))
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def digits(result):
    """All of a result that must not depend on how it was run."""
    document = json.loads(json.dumps(result if isinstance(result, dict) else result.to_dict()))
    return {key: value for key, value in document.items() if key != "run"}


def digits_but_influence(result):
    """The sums that 1.0.0 stored hold no failures, so an influence rests on the samples that were drawn since."""

    def others(table):
        return {key: value for key, value in table.items() if not key.endswith("influence")}

    return json.loads(json.dumps(digits(result)), object_hook=others)


def journal_of(out):
    """The finished units in a folder's checkpoint, by key; empty if there is none yet."""
    from hpcrel.runtime.checkpoint import read_checkpoint
    from hpcrel.runtime.journal import flatten

    path = Path(out, "run.h5")
    return dict(flatten(read_checkpoint(path).journal)) if path.exists() else {}


def interrupt(job, out, ranks=1, settings=None, how=signal.SIGKILL, when=lambda journal: len(journal) >= 2):
    """Start a run that checkpoints after every unit, and end it as soon as its journal satisfies `when`."""
    words = [*HPCREL, *run_words(job, out, ranks, settings, every=0)]
    process = psutil.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not when(journal_of(out)):
        time.sleep(0.01)
    assert process.poll() is None, f"the run ended before it could be interrupted: {process.stderr.read()}"
    family = [*process.children(recursive=True), process]
    for member in family if how == signal.SIGKILL else [process]:
        try:
            member.send_signal(how)
        except psutil.NoSuchProcess:
            continue
    output, errors = process.communicate(timeout=120)
    assert not Path(out, "result.json").exists(), "the run ended before it could be interrupted"
    return subprocess.CompletedProcess(words, process.returncode, output, errors)


def assert_same_digits_everywhere(name, tmp_path, settings=None, **interruption):
    """The promise, for a job: one rank, and 2 ranks killed and resumed on 3, give the same result."""
    job = JOBS / f"{name}.toml" if isinstance(name, str) else name
    expected = digits(hr.run_job(job, settings))
    interrupt(job, tmp_path / "out", 2, settings, **interruption)
    resumed = run_json(job, tmp_path / "out", 3, settings)
    assert resumed["run"]["resumed"]
    assert digits(resumed) == expected
