import pytest

from support import assert_same_digits_everywhere


@pytest.mark.parametrize(
    ("job", "settings"),
    [
        ("ito-confidence", {"analysis.realisations": 200_000}),
        (
            "ito-example-1",
            {
                "analysis.sampling_rule": "posterior",
                "analysis.realisations": 16_384,
                "analysis.check_evaluations": 8000,
            },
        ),
        ("ito-eri-grid", {"analysis.realisations": 10_000}),
        ("ito-coverage", {"analysis.realisations": 13_000, "analysis.compare": ["ito"]}),
    ],
)
@pytest.mark.long
def test_same_digits_on_any_ranks_and_after_a_kill(job, settings, tmp_path):
    assert_same_digits_everywhere(job, tmp_path, settings, when=lambda journal: len(journal) >= 4)
