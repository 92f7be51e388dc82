import signal

import pytest

import hpcrel as hr
from support import JOBS, assert_same_digits_everywhere, digits, interrupt, run_json


def after_levels(count):
    return lambda journal: sum("generation" in key for key in journal) >= count


@pytest.mark.long
def test_a_resume_on_other_ranks_reads_the_levels_and_mends_a_damaged_one(tmp_path):
    job, settings = JOBS / "rare-event.toml", {"analysis.particles": 1.5e6, "analysis.quantile": 1e-2}
    settings["analysis.keep_levels"] = True
    assert interrupt(job, tmp_path, 2, settings, how=signal.SIGTERM, when=after_levels(3)).returncode == 4
    first, *_, last = sorted(tmp_path.glob("run.work/populations/*/level-*/*.h5"))
    last.write_bytes(last.read_bytes()[:5000])
    written = first.stat().st_mtime_ns
    assert digits(run_json(job, tmp_path, 3, settings)) == digits(hr.run_job(job, settings))
    assert first.stat().st_mtime_ns == written
    assert len(list(last.parent.iterdir())) == 1


@pytest.mark.long
def test_an_optimisation_survives_a_kill(tmp_path):
    settings = {"analysis.particles": 40_000, "analysis.level_probability": 0.03}
    assert_same_digits_everywhere("i-beam-splitting", tmp_path, settings, when=after_levels(1))


@pytest.mark.long
def test_costly_runs_are_spread_while_every_rank_holds_the_particles(tmp_path):
    (tmp_path / "model.py").write_text("import time\ndef g(a):\n    time.sleep(0.002)\n    return 2.5 - a\n")
    (tmp_path / "job.toml").write_text(
        '[variables]\na = { distribution = "normal", mean = 0, std = 1 }\n[limit_states]\n'
        'g = { python = "model.py:g", costly = true }\n[analysis]\nmethod = "splitting"\nparticles = 200\n'
    )
    assert_same_digits_everywhere(tmp_path / "job.toml", tmp_path, when=after_levels(1))
