import statistics

import pytest

import hpcrel as hr
from hpcrel.api.job_file import load_job
from hpcrel.api.understanding import understood
from support import JOBS, bundled, digits, standard

JOB = """title = "Träger"
[constants]
limit = 3
[variables]
a = { distribution = "normal", mean = 0, std = 1 }
[limit_states]
g = "limit - a"
[analysis]
method = "form"
"""


def run(tmp_path, content, settings=None):
    path = tmp_path / "job.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return hr.run_job(path, settings)


@pytest.mark.parametrize(
    "content",
    [
        *(JOB.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        JOB.replace("\n", "\r\n"),
        JOB.replace("\n", "\r"),
        JOB.replace("[variables]", "[Variables]")
        .replace("mean", "Mean")
        .replace("normal", "Normal")
        .replace("form", "FORM"),
    ],
)
def test_a_job_as_people_save_it_gives_the_clean_result(content, tmp_path):
    assert digits(run(tmp_path, content)) == digits(run(tmp_path, JOB))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[variables]", "[variabels]", "variabels: unknown key; did you mean 'variables'"),
        ("std", "stdev", "variables.a.stdev: unknown key; did you mean 'std'"),
        ('"normal"', '"gauss"', "variables.a.distribution: 'gauss' is not known"),
        ('distribution = "normal", ', "", "variables.a.distribution: this key is required"),
        ("mean = 0", 'mean = "a"', "variables.a: a law cannot be conditional on itself"),
        ("std = 1", 'std = "-limit"', "variables.a.std: must be positive"),
        ("std = 1", "std = 0,5", "line 5.*write decimals with a point"),
        ("mean = 0, std = 1", "data = [1,5, 2,5]", "line 5: these numbers may have decimal commas"),
        ("mean = 0, std = 1", 'data = { file = "lost.csv" }', "variables.a.data.file: there is no file"),
        ("[analysis]", "[sweep]\nconstants.limit = [1,5, 2,5]\n[analysis]", "line 9: .* decimal commas"),
        ("limit - a", "max(limit, 0,5) - a", "may be a decimal comma"),
        ("mean = 0, ", "mean = 0,\n", "must stay on one line"),
        ("std = 1", "std = 1 mm", "without a unit"),
        ("std = 1", "std = 0.1*limit", "formulas need quotes"),
        ("[analysis]", "[sweep]\nvariables.a.std = [1]\nvariables.a.cov = [1]\n[analysis]", "replace variables.a.std"),
        ("[constants]", "samples = 3\n[constants]", "did you mean 'analysis.samples'"),
        ("[constants]", "sweep = 3\n[constants]", "sweep: must be a table"),
        ('"form"', "“form", "use straight quotes"),
        ('"form"', '"from"', "analysis.method: 'from' is not known; did you mean 'form'"),
        ('"form"', '"monte-carlo"\nsample = 5', "analysis.sample: unknown key; did you mean 'samples'"),
        ('"form"', '"monte-carlo"\nsamples = 2.5', "analysis.samples: must be a valid integer"),
        ('"form"', '"monte-carlo"\nsamples = "many"', "analysis.samples: expected a number"),
        ('"form"', '"form"\ntarget_beta = 3\ntarget_pf = 0.1', "only one of"),
        ('"form"', '"form"\non_failure = "ignore"', "on_failure: must be 'stop', 'continue' or 'collapse'"),
        ("limit - a", "limt - a", "limit_states.g: unknown name 'limt'; did you mean 'limit'"),
        ('"limit - a"', '{ python = "model.py" }', 'limit_states.g.python: expected "file.py:function"'),
        ("limit = 3", "limit = nan", "constants.limit: must be a finite number"),
        ("[constants]", "seed = -1\n[constants]", "seed: must be greater than or equal to 0"),
        ("[constants]", "correlations = 3\n[constants]", "correlations: "),
        ("[constants]", f"x = {'[' * 5000}{']' * 5000}\n[constants]", "nested too deeply"),
        ("[analysis]", '[sweep]\n"constants.limt" = [1]\n[analysis]', "constants.limt: the job has no such entry"),
        ("[analysis]", '[sweep]\n"variables.a.std" = [1, -1]\n[analysis]', "must be positive.*at variables.a.std = -1"),
        (
            "[analysis]",
            f"[sweep]\nseed = {[1] * 999}\nconstants.limit = {[1] * 999}\n[analysis]",
            "the limit is 100,000",
        ),
    ],
    ids=lambda text: text[:24],
)
def test_a_fault_is_named_with_its_key_and_cause(old, new, message, tmp_path):
    with pytest.raises(hr.InputError, match=message):
        run(tmp_path, JOB.replace(old, new))


def test_settings_by_dotted_key(tmp_path):
    settings = {"constants.limit": 8, "variables.a.mean": 4, "variables.a.cov": 0.5, "limit_states.g.target_beta": 3}
    result = run(tmp_path, JOB, settings)
    assert result["g"].beta == pytest.approx(2)
    assert result.warnings == ("g: the target of beta 3 is missed",)


@pytest.mark.parametrize("swept", ['"variables.a.std"', "variables.a.std", "variables.a.cov"])
def test_a_value_that_is_set_is_no_longer_swept(swept, tmp_path):
    result = run(tmp_path, f"{JOB}[sweep]\n{swept} = [1, 2]\nconstants.limit = [3, 6]\n", {"variables.a.std": 3})
    assert [point["g"].beta for point in result.points] == pytest.approx([1, 2])


def test_a_setting_that_the_sweep_would_undo_is_refused(tmp_path):
    swept = '[sweep]\nvariables.a = [{ distribution = "normal", mean = 0, std = 2 }]\n'
    with pytest.raises(hr.InputError, match=r"the sweep replaces all of variables\.a"):
        run(tmp_path, JOB + swept, {"variables.a.mean": 1})


def test_a_thousand_variables(tmp_path):
    names = [f"x{number}" for number in range(1000)]
    variables = "".join(f'{name} = {{ distribution = "normal", mean = 1, std = 1 }}\n' for name in names)
    job = f'[variables]\n{variables}[limit_states]\ng = "1000 + sqrt(1000) - ({" + ".join(names)})"\n'
    assert run(tmp_path, job, {"analysis.method": "form"})["g"].beta == pytest.approx(1)
    sampled = run(tmp_path, job, {"analysis.method": "monte-carlo", "analysis.samples": 1e4})["g"]
    assert sampled.pf == pytest.approx(0.158655, abs=4 * 0.00365)


def test_a_key_of_another_method_is_pointed_out(tmp_path):
    assert "analysis.samples is not used" in run(tmp_path, JOB, {"analysis.samples": 10}).warnings[0]


def test_a_sweep_point_is_the_job_with_its_settings():
    method, problem = hr.MonteCarlo(samples=5000), standard("limit - a", constants={"limit": 0})
    points = hr.reliability(problem, method, sweep={"constants.limit": [1, 2], "seed": [4, 5]}).points
    assert [point.settings for point in points[1:3]] == [
        {"constants.limit": 1, "seed": 5},
        {"constants.limit": 2, "seed": 4},
    ]
    alone = hr.reliability(problem.replace(constants={"limit": 2}), method, seed=4)
    assert points[2]["g"].to_dict() == alone["g"].to_dict() != points[3]["g"].to_dict()


def test_python_and_job_file_agree():
    moments = {"w": (2.45, 0.01), "t": (3.88, 0.01), "fx": (500, 100), "fy": (1000, 100), "E": (29e6, 1.45e6)}
    problem = hr.Problem(
        variables={name: hr.Normal(mean=mean, std=std) for name, (mean, std) in moments.items()},
        limit_states={"deflection": "2.2535 - 4e6/(E*w*t) * sqrt((fy/t**2)**2 + (fx/w**2)**2)"},
    )
    from_python = hr.reliability(problem, hr.MonteCarlo(samples=1e5))["deflection"]
    assert from_python.to_dict() == bundled("cantilever", {"analysis.samples": 1e5})["deflection"].to_dict()


def test_the_six_measurements_of_the_magnifier():
    variables = understood(load_job(JOBS / "ito-measurements.toml"))["variables"].values()
    means = [91.2108, 18.8102, 18.0, 45.002, 0.6695, 0.7112, 3.13, 7.7372]
    assert [variable["mean"] for variable in variables] == pytest.approx(means, abs=1e-4)
    stds = [0.2002, 0.3122, 0.0722, 0.0395, 0.0204, 0.0258, 0.0729, 0.2306]
    assert [variable["std"] for variable in variables] == pytest.approx(stds, abs=1e-4)
    assert statistics.mode(variable["sample_size"] for variable in variables) == 6


@pytest.mark.parametrize("path", sorted(JOBS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_bundled_job_is_understood_and_names_no_path_of_this_machine(path):
    job = load_job(path)
    assert understood(job)["title"]
    assert str(JOBS) not in str(job.describe()) + str(understood(job))


def test_every_public_name_exists_and_has_a_description():
    assert all(getattr(hr, name).__doc__ for name in hr.__all__)


def test_a_python_function_is_resumed_after_its_counters_moved_but_not_after_its_data_did(tmp_path):
    settings, calls, total, seen = {"limit": 3}, [], [0], 0

    def g(a):
        nonlocal seen
        calls.append(a.size)
        total[0] += a.size
        seen += 1
        return settings["limit"] - a

    problem = standard(g)
    hr.reliability(problem, hr.Form(), out=tmp_path)
    assert hr.reliability(standard(g), hr.Form(), out=tmp_path).run["resumed"]
    settings["limit"] = 4
    with pytest.raises(hr.InputError, match=r"limit_states\.g\.python was"):
        hr.reliability(problem, hr.Form(), out=tmp_path)


def test_a_changed_neighbour_of_a_model_file_is_not_resumed(tmp_path):
    (tmp_path / "model.py").write_text("from beam_limits import LIMIT\ndef g(a): return LIMIT - a\n")
    (tmp_path / "beam_limits.py").write_text("LIMIT = 3\n")
    (tmp_path / "job.toml").write_text(JOB.replace('"limit - a"', '{ python = "model.py:g" }'))
    hr.run_job(tmp_path / "job.toml", out=tmp_path / "out")
    (tmp_path / "beam_limits.py").write_text("LIMIT = 4\n")
    with pytest.raises(hr.InputError, match=r"limit_states\.g\.python was"):
        hr.run_job(tmp_path / "job.toml", out=tmp_path / "out")
    assert hr.run_job(tmp_path / "job.toml")["g"].beta == pytest.approx(4)
