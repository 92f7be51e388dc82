"""Functions and solvers that take and give vectors."""

import json

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.cli.main import main
from hpcrel.evaluation.solver.templates import parse_template
from support import assert_same_digits_everywhere, digits

pytestmark = pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")
W = np.array([1.0, 2, 2])


def problem(g, **tables):
    variables = {"x": hr.Normal(mean=0, std=1, size=3)} | tables.pop("variables", {})
    return hr.Problem(constants={"w": W}, variables=variables, limit_states={"g": g}, **tables)


@pytest.mark.parametrize(
    ("g", "batched"),
    [
        (lambda x, w: 9 - w @ x, True),
        (lambda x: 9 - x[0] - 2 * x[1] - 2 * x[2], True),
        (lambda x, w: 9 - (w[:, None] * x).sum(axis=0), True),
        # Three points of three elements would pass for a batch in each of these.
        (lambda x, w: 9 - np.sum(w * x), False),
        (lambda x, w: 9 - sum(w * x), False),
        (lambda x, w: 9 - (w * x).sum(axis=-1), False),
        (lambda x, w: 9 - x @ w, False),
    ],
)
def test_a_function_of_a_vector_as_people_write_it(g, batched):
    result = hr.reliability(problem(g), "form")
    assert list(result) == ["g"]
    assert result["g"].beta == pytest.approx(3, abs=0.01)
    assert batched != any(notice.code == "one-point-function" for notice in result.notices)


def test_a_surrogate_does_not_learn_what_a_batch_of_one_broadcasts_to():
    result = hr.reliability(problem(lambda x, w: 9 - np.sum(w * x)), "form", surrogate={})
    assert result["g"].beta == pytest.approx(3, abs=0.01)


def test_a_batch_the_wrong_way_round_is_explained():
    with pytest.raises(hr.ModelError, match=r"\(elements, points\)"):
        hr.reliability(problem(lambda x: 3 - x[:, 0]), "form")


@pytest.mark.parametrize(
    "g",
    [
        lambda x: 2.5 - x,
        lambda x: [2.5 - x[0], 2.5 - x[1], 2.5 - x[2]],
        lambda x, w: 2.5 * w - w * x,
        hr.LimitState(python=lambda x: 2.5 - x, costly=True),
    ],
)
def test_a_function_that_gives_a_vector_is_a_series_system(g):
    result = hr.reliability(problem(g), "form")
    assert result["g[2]"].beta == pytest.approx(2.5)
    assert result["g"].pf == pytest.approx(1 - stats.norm.cdf(2.5) ** 3, rel=0.01)


def test_a_function_whose_size_changes_is_stopped():
    g = hr.LimitState(python=lambda x: np.ones(2 + (x[0] > 0)), vectorized=False)
    with pytest.raises(hr.ModelError, match=r"value\(s\) for g, and \d before"):
        hr.reliability(problem(g), hr.MonteCarlo(samples=100))


def test_learning_the_sizes_costs_no_run():
    calls = []

    def frame(x):
        calls.append(tuple(x))
        return {"stress": np.cumsum(x), "sway": x[0]}

    solvers = {"frame": hr.Solver(python=frame, outputs=["stress", "sway"])}
    result = hr.reliability(problem("5 - stress[1:] + sway", solvers=solvers), "form")
    assert [result[name].beta for name in ("g[0]", "g[1]")] == pytest.approx([5, 5 / np.sqrt(2)])
    assert len(calls) == len(set(calls)) == result.model_runs
    with pytest.raises(hr.InputError, match="needs a vector, and sway is one number"):
        hr.reliability(problem("5 - sway[1]", solvers=solvers), "form")


def test_a_gradient_by_element_is_carried_to_the_modes_of_a_field():
    field = {"points": "linspace(0, 1, 9)", "length": 1}
    variables = {"f": hr.Lognormal(mean="m", cov=0.1, field=field), "m": hr.Normal(mean=20, std=1)}

    def gradient(f, x, w):
        return {"f": np.full(9, 1 / 9), "x": w}

    g = hr.LimitState(python=lambda f, x, w: f.mean() + w @ x - 10, gradient=gradient, vectorized=False)
    stated = hr.reliability(problem(g, variables=variables), "form")["g"]
    assert stated.beta == pytest.approx(
        hr.reliability(problem("mean(f) + dot(w, x) - 10", variables=variables), "form")["g"].beta
    )
    wrong = g.replace(gradient=lambda f, x, w: {"f": np.ones(9), "x": w})
    with pytest.raises(hr.ModelError, match="its gradient gives"):
        hr.reliability(problem(wrong, variables=variables), "form")


def test_a_surrogate_of_vector_outputs():
    solvers = {"frame": hr.Solver(python=lambda x: {"stress": 2 * x}, outputs=["stress"])}
    for stated in (problem("5 - stress", solvers=solvers), problem(lambda x: 2.5 - x)):
        found = hr.reliability(stated, "form", surrogate={})["g"]
        assert found.pf == pytest.approx(1 - stats.norm.cdf(2.5) ** 3, rel=0.05)


def test_a_field_costs_runs_for_its_modes_and_is_part_of_the_logs_name(tmp_path):
    def analysed(length):
        f = hr.Normal(mean=10, std=1, field={"points": "linspace(0, 1, 500)", "length": length, "kernel": "gaussian"})
        g = hr.LimitState(python=lambda f: f.mean() - 7, costly=True)
        return hr.reliability(problem(g, variables={"f": f}), "form", out=tmp_path, fresh=True, keep_runs=True)

    for length in (1, 0.9):
        result = analysed(length)
        x = np.linspace(0, 1, 500)
        assert result["g"].beta == pytest.approx(
            3 / np.sqrt(np.exp(-(((x[:, None] - x) / length) ** 2)).mean()), rel=1e-3
        )
        assert result.model_runs < 100


def test_a_line_with_a_vector_is_written_for_each_element():
    template = parse_template("*MAT\r\n{{ i : d }}, {{ x[1:] : .1f }}, {{ a }}\r\n*END {{ a }}\n{{ i : d }}", "deck")
    values = {"i": np.array([1.0, 2]), "x[1:]": np.array([0.5, 1.5]), "a": 7.0}
    lines = template.fill(values).replace("7.0", "7.").split("\n")
    assert lines == ["*MAT\r", "1, 0.5, 7.\r", "2, 1.5, 7.\r", "*END 7.", "1", "2"]


SOLVER_JOB = """
[constants]
w = [1, 2]
[variables]
x = { distribution = "normal", mean = 0, std = 1, size = 2 }
[solvers.echo]
command = ["cat", "deck.txt"]
templates = ["deck.txt"]
outputs = { s = { pattern = "stress =", take = "all" }, first = "first =" }
[limit_states]
g = "3*w - s"
h = "2 - first"
[analysis]
method = "form"
"""


def test_a_program_takes_and_gives_vectors(tmp_path, capfd):
    (tmp_path / "deck.txt").write_text("first = {{ x[0] }}\n{{ arange(2) : d }} stress = {{ w*x : .8e }}\n")
    (job := tmp_path / "job.toml").write_text(SOLVER_JOB)
    result = hr.run_job(job, out=tmp_path / "out")
    assert [result[name].beta for name in ("g[0]", "g[1]", "h")] == pytest.approx([3, 3, 2], abs=1e-3)
    assert digits(hr.run_job(job, out=tmp_path / "out")) == digits(result)
    assert main(["check", str(job), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["g_at_mean"] == {"g[0]": 3, "g[1]": 6, "h": 2, "g": 3}


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("{{ x }} {{ arange(3) }}", r"deck.txt, line 1 has 2 elements, and .* 3"),
        ("{{ x[2] }}", r"deck.txt, line 1: there is no x\[2\]"),
        ("{{ x : .1f }}", "too few digits"),
    ],
)
def test_bad_templates_are_refused_before_a_run(tmp_path, deck, message):
    (tmp_path / "deck.txt").write_text(deck + "\n")
    (job := tmp_path / "job.toml").write_text(SOLVER_JOB)
    with pytest.raises(hr.InputError, match=message):
        hr.run_job(job)


@pytest.mark.long
def test_a_field_and_a_function_that_gives_a_vector_on_ranks_and_resumed(tmp_path):
    (tmp_path / "model.py").write_text(
        "import time\ndef g(f, load):\n    time.sleep(0.01)\n    return f[::10] - load\n"
    )
    (job := tmp_path / "job.toml").write_text(
        '[variables]\nload = { distribution = "gumbel", mean = 5, std = 1 }\n'
        'f = { distribution = "lognormal", mean = 10, std = 1, field = { points = "arange(21)", length = 8 } }\n'
        '[limit_states]\ng = { python = "model.py:g" }\n[analysis]\nmethod = "monte-carlo"\nsamples = 4e5\n'
    )
    assert_same_digits_everywhere(job, tmp_path)
