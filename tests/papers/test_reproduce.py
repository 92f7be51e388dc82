import json
import shutil

import pytest

from hpcrel.api.reproduction import PAPERS, Expected, Study, compare, studies_of
from hpcrel.runtime.run import Run
from support import JOBS, command

STUDIES = {
    f"{paper}-{place}-{study.job}": study for paper in PAPERS for place, study in enumerate(studies_of(paper).study)
}


@pytest.mark.parametrize("name", [name for name, study in STUDIES.items() if not study.slow])
def test_the_reference_values(name):
    study = STUDIES[name]
    if '"ccx"' in (JOBS / f"{study.job}.toml").read_text() and not shutil.which("ccx"):
        pytest.skip("CalculiX (ccx) is not installed")
    assert [row.to_dict() for row in compare(study, Run()) if row.verdict == "FAILED"] == []


def test_every_departure_from_a_paper_has_its_reason():
    figures = [figure for study in STUDIES.values() for figure in study.figure if figure.published is not None]
    assert [
        each.label for each in figures if abs(each.published - each.reference) > each.tolerance and not each.reason
    ] == []


@pytest.mark.parametrize(
    ("key", "settings"), [("objective", {}), ("nothing", {}), ("objective", {"analysis.target_beta": 0})]
)
def test_a_wrong_or_missing_figure_fails(key, settings):
    study = Study(job="ito-example-1", set=settings, figure=[Expected(label="", key=key, reference=4.4, tolerance=0.1)])
    assert compare(study, Run())[0].verdict == "FAILED"


def test_the_command_on_two_ranks():
    done = command("reproduce", "chen", "-n", 2, "--json")
    assert done.returncode == 0, done.stderr
    expected = studies_of("chen")
    count = sum(len(study.figure) for study in expected.study) + len(expected.unreproducible)
    assert len(json.loads(done.stdout)["papers"]["chen"]) == count > 0
