import json
import os
import pty
import subprocess

import pytest

from hpcrel.api.job_file import load_job
from hpcrel.cli.main import main
from support import HPCREL, JOBS, command


@pytest.fixture
def hpcrel(capfd, tmp_path, monkeypatch):
    """The command line in this process, in an empty folder: (exit status, output, errors)."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main([str(word) for word in words]), *capfd.readouterr())


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_a_run_prints_a_summary_and_fills_its_folder(hpcrel, tmp_path):
    status, output, _ = hpcrel("run", JOBS / "ito-example-2.toml")
    assert status == 0
    for words in ("d1 = 3.7225", "deterministic", "aleatory", "conservative", "The lack of data costs 2.035"):
        assert words in output
    folder = tmp_path / "results" / "ito-example-2"
    assert {"result.json", "run.h5", "report.html"} <= {path.name for path in folder.iterdir()}
    status, output, _ = hpcrel("run", JOBS / "ito-example-2.toml", "--json")
    assert output == (folder / "result.json").read_text()
    assert strict(output)["run"]["resumed"]
    page = (folder / "report.html").read_text()
    (folder / "report.html").unlink()
    assert hpcrel("report", folder)[0] == 0
    assert (folder / "report.html").read_text() == page


def test_json_is_alone_on_standard_output_whatever_the_model_prints(hpcrel, tmp_path):
    (tmp_path / "model.py").write_text("import os\nprint('hello')\ndef g(w):\n    os.system('echo hi')\n    return w\n")
    settings = ["--set", f'limit_states.deflection={{python="{tmp_path}/model.py:g"}}', "--set", "analysis.samples=1e2"]
    status, output, errors = hpcrel("run", JOBS / "cantilever.toml", "--json", *settings)
    assert (status, strict(output)["limit_states"]["deflection"]["beta"]) == (0, None)
    assert "hello" in errors


@pytest.mark.parametrize(
    ("setting", "expected", "words"),
    [
        ("limit_states.yield=1 + exp(pull/1e5)", "no-failure-point", "no failure point found"),
        ("limit_states.yield=sqrt(-pull)", "model-failed", "pull = "),
    ],
)
def test_no_result_to_trust_exits_3_with_the_partial_result(hpcrel, tmp_path, setting, expected, words):
    status, output, errors = hpcrel("run", JOBS / "bracket.toml", "--set", setting, "--out", "out")
    assert (status, strict((tmp_path / "out" / "result.json").read_text())["status"]) == (3, expected)
    assert words in output + errors
    assert "No result to trust" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("verb", ["run", "check"])
def test_bad_input_exits_2_with_file_key_and_cause(hpcrel, verb):
    status, output, errors = hpcrel(verb, JOBS / "bracket.toml", "--set", "variables.pull.std=-1")
    assert (status, output) == (2, "")
    assert errors == f"hpcrel: {JOBS / 'bracket.toml'}: variables.pull.std: must be positive, got -1\n"
    assert hpcrel(verb, "lost.toml")[0] == 2


def test_a_changed_job_is_refused_with_the_difference_until_it_is_fresh(hpcrel):
    hpcrel("run", JOBS / "bracket.toml")
    status, _, errors = hpcrel("run", JOBS / "bracket.toml", "--set", "constants.area=130")
    assert status == 2
    assert "constants.area was 120.0 and is now 130.0" in errors
    assert hpcrel("run", JOBS / "bracket.toml", "--set", "constants.area=130", "--fresh")[0] == 0


def test_check_shows_what_was_understood(hpcrel):
    understood = strict(hpcrel("check", JOBS / "ito-example-1.toml", "--json")[1])
    assert understood["g_at_mean"] == {"g1": 6, "g2": 5}
    output = hpcrel("check", JOBS / "bracket.toml")[1]
    for words in ("gumbel", "14000", "Correlations in normal space", "At the mean", "Work: "):
        assert words in output


def test_check_takes_a_function_of_one_point(hpcrel, tmp_path):
    (tmp_path / "model.py").write_text("import math\ndef margin(R): return math.sqrt(R) - 1\n")
    (tmp_path / "job.toml").write_text(
        'variables.R = { distribution = "normal", mean = 9, std = 1 }\nlimit_states.g.python = "model.py:margin"\n'
    )
    assert strict(hpcrel("check", "job.toml", "--json")[1])["g_at_mean"] == {"g": 2}


def test_every_example_is_listed_and_comes_with_its_files(hpcrel, tmp_path, monkeypatch):
    names = [line.split()[0] for line in hpcrel("example")[1].splitlines()]
    assert sorted(names) == sorted(path.stem for path in JOBS.glob("*.toml"))
    for name in names:
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        assert hpcrel("example", name)[0] == 0
        assert load_job(f"{name}.toml").describe() == load_job(JOBS / f"{name}.toml").describe()


def test_an_example_does_not_overwrite_a_users_work(hpcrel, tmp_path):
    (tmp_path / "bracket.toml").write_text("mine")
    assert hpcrel("example", "bracket")[0] == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_long_work_shows_a_bar_on_a_terminal_and_plain_lines_in_a_log(tmp_path):
    (tmp_path / "model.py").write_text("import time\ndef g(w):\n    time.sleep(0.1)\n    return w\n")
    words = ["run", JOBS / "cantilever.toml", "--fresh", "--out", tmp_path, "--set", "analysis.samples=1e5"]
    words += ["--set", f'limit_states.deflection={{python="{tmp_path}/model.py:g"}}']
    log = command(*words).stderr
    assert "of 100,000" in log
    assert "\x1b" not in log
    screen, terminal = pty.openpty()
    subprocess.run([*HPCREL, *words], stderr=terminal, stdout=subprocess.DEVNULL, check=True)
    assert "\r[#" in os.read(screen, 10_000).decode()
    os.close(screen)
    os.close(terminal)
