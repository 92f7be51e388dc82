"""A result as a Python object, its warnings, the methods' aliases and the names that can be imported."""

import json
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from hpcrel.api import catalog
from hpcrel.runtime.launcher import launch_command
from support import standard, untrusted

NORMAL = hr.Normal(mean=0, std=1)
TWO = hr.Problem(constants={"c": 2}, variables={"a": NORMAL}, limit_states={"g": "c - a", "h": "3 + a"})


def test_a_result_is_a_container_of_names():
    result = hr.reliability(TWO, "form")
    assert list(result) == ["g", "h"]
    assert "h" in result
    assert "a" not in result
    assert result["g"].design_point.x == pytest.approx({"a": 2})
    assert np.array([result, result], dtype=object).shape == (2,)


def test_a_sweep_is_true_and_gives_its_points():
    swept = hr.reliability(TWO, "form", sweep={"constants.c": [1, 2]})
    assert swept
    assert [point["g"].beta for point in swept] == pytest.approx([1, 2])
    assert repr(swept) == "<SweepResult task='reliability', status='converged', 2 points>"


def test_the_repr_stays_short():
    many = TWO.replace(limit_states={f"g{k}": f"{k} - a" for k in range(1, 30)})
    result = hr.reliability(many, samples=1000, method="monte-carlo")
    assert len(repr(result)) < 250
    assert "26 more limit states" in repr(result)
    assert repr(hr.reliability(TWO, "form")["g"]) == "<FormEstimate method='form', pf=0.02275, beta=2>"


def test_a_frame_has_a_row_for_each_limit_state_and_point():
    result = hr.reliability(TWO, hr.MonteCarlo(samples=1000))
    assert tuple(result.to_frame().loc["g", ["ci95_low", "ci95_high"]]) == result["g"].ci95
    rows = hr.reliability(TWO, "form", sweep={"constants.c": [1, 2]}).to_frame().loc["g"]
    assert list(rows["constants.c"]) == [1, 2]
    assert list(rows["pf"]) == pytest.approx(stats.norm.sf([1, 2]))
    assert rows["ci95_low"].isna().all()


def test_a_frame_keeps_the_points_that_failed():
    problem = standard("sqrt(c) - a", constants={"c": 1})
    swept = untrusted(hr.reliability, problem, hr.MonteCarlo(samples=100), sweep={"constants.c": [-1, 1]})
    assert list(swept.to_frame()["status"]) == ["model-failed", "converged"]


def test_a_frame_of_a_front_has_each_design():
    strut = standard("d - a", "a", design={"d": hr.DesignVariable(lower=1, upper=6)}, objective="d")
    strut = strut.replace(limit_states={"g": "1 - a / d"})
    frame = hr.pareto(strut, target_beta=2, cost_limits=[3, 4]).to_frame()
    assert list(frame["design.d"]) == pytest.approx([2, 3, 4], rel=1e-4)
    assert list(frame["variance"]) == pytest.approx([1 / 4, 1 / 9, 1 / 16], rel=1e-3)


def test_without_pandas_a_frame_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        hr.reliability(TWO, "form").to_frame()


def test_each_notice_is_one_warning_at_the_users_line():
    with pytest.warns(hr.HpcrelWarning) as caught:
        result = hr.reliability(TWO, "form", target_beta=4)
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert [each.message.notice.about for each in caught] == ["g", "h"]
    assert {each.filename for each in caught} == {__file__}
    with warnings.catch_warnings(action="error"):
        hr.reliability(TWO, "form", target_beta=1)


ON_RANKS = """
import json, pathlib, warnings
from mpi4py import MPI
import hpcrel as hr

problem = hr.Problem(variables={"a": hr.Normal(mean=0, std=1)}, limit_states={"g": "2 - a"})
with warnings.catch_warnings(record=True, action="always") as caught:
    hr.reliability(problem, "form", target_beta=3)
try:
    with warnings.catch_warnings(action="error"):
        hr.reliability(problem, "form", target_beta=3)
except hr.HpcrelWarning as error:
    pathlib.Path(f"{MPI.COMM_WORLD.rank}.json").write_text(json.dumps([len(caught), error.notice.about]))
"""


def test_one_rank_warns_and_all_raise_if_warnings_are_errors(tmp_path):
    (tmp_path / "script.py").write_text(ON_RANKS)
    subprocess.run(launch_command(2, [sys.executable, "script.py"]), cwd=tmp_path, check=True, timeout=120)
    assert [json.loads((tmp_path / f"{rank}.json").read_text()) for rank in (0, 1)] == [[1, "g"], [0, "g"]]


def test_an_alias_is_the_same_method():
    assert {*catalog.METHOD_ALIASES.values()} <= catalog.METHODS.keys()
    expected = hr.reliability(TWO, hr.Splitting(particles=500))["g"].pf
    for name in ("subset", "Subset simulation", "subset_simulation"):
        assert hr.reliability(TWO, name, particles=500)["g"].pf == expected
    with pytest.raises(hr.InputError, match="'Sorn' is not known; did you mean 'sorm'"):
        hr.reliability(TWO, "Sorn")


def test_the_function_does_not_hide_the_package():
    import hpcrel.reliability.form
    import hpcrel.reliability.form_sorm.sorm as sorm

    assert hpcrel.reliability.form.Form is hr.Form
    assert sorm.Sorm is hr.Sorm
    assert hpcrel.reliability(TWO, "form")["g"].beta == pytest.approx(2)
    assert pickle.loads(pickle.dumps(hr.reliability)) is hr.reliability
