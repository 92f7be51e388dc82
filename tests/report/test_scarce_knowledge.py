import pytest

from support import bundled


@pytest.mark.parametrize(
    ("job", "titles"),
    [
        ("youn-example-2", ["Moments of g8", "Fitted density of g8"]),
        ("youn-example-1", ["Evidence on g", "Posterior of the reliability of g", "0.69285"]),
        ("chen-cantilever", ["Belief in deflection", "reliability, FOBRA", "Path of the design"]),
    ],
)
def test_reports_show_what_each_method_rests_on(job, titles, tmp_path):
    bundled(job, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert [title for title in titles if title not in page] == []
