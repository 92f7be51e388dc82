"""Formulas and job files that were pasted from a PDF or a word processor."""

import pytest

import hpcrel as hr
from hpcrel.api.toml_reader import read_document
from hpcrel.model.formula import parse
from support import standard

JOB = """title = "The “long” span − 2"  # it's 2 × 3
[variables]
a = { distribution = "normal", mean = -1.5e-1, std = 1 }
[limit_states]
g = "3 - a"
"""


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("a\u00a0−\u202f2×b", "a - 2*b"),
        ("a – b ÷ 1e−3", "a - b / 1e-3"),
        ("2.1×10⁻³ ⋅ a² − b¹⁰", "2.1*10^-3 * a^2 - b^10"),
        ("−a²", "-a^2"),
        ("where(a ≤ b ≠ 1, a, b\u200b) ≥ 0", "where(a <= b != 1, a, b) >= 0"),
    ],
)
def test_typeset_formulas_are_read(pasted, typed):
    assert parse(pasted).steps == parse(typed).steps


@pytest.mark.parametrize(
    ("pasted", "message"),
    [
        ("√a", "U.221A, square root"),
        ("a′ - b", "U.2032, prime"),
        ("a\u00adb", "U.00AD, soft hyphen"),
        ("“a - b”", "U.201C, left double quotation mark"),
        ("a·b", r"U.00B7, middle dot\): write \* for a product"),
        ("\u0430 - b", "U.0430, cyrillic small letter a"),
        ("\U0001d44e - b", "mathematical italic small a"),
    ],
)
def test_other_characters_are_named(pasted, message):
    with pytest.raises(hr.InputError, match=f"limit_states.g.*{message}"):
        standard(pasted)


@pytest.mark.parametrize(
    ("typed", "pasted"),
    [
        ('"normal"', "“normal”"),
        ('"normal"', "„normal“"),
        ('"3 - a"', "‘3 - a’"),
        ('"3 - a"', '"3 - a”'),
        ("-1.5e-1", "−1.5e–1"),
        (", std = 1", ",\u00a0std\u2009=\u202f1\u200b"),
    ],
)
def test_a_pasted_job_is_read_and_its_texts_stay_as_they_are(tmp_path, typed, pasted):
    (tmp_path / "job.toml").write_text(JOB.replace(typed, pasted))
    document = read_document(tmp_path / "job.toml")
    assert document["title"] == "The “long” span − 2"
    assert document["variables"] == {"a": {"distribution": "normal", "mean": -0.15, "std": 1}}
    assert document["limit_states"] == {"g": "3 - a"}


@pytest.mark.parametrize(
    ("pasted", "message"),
    [("2×10^5", "line 3.*U.00D7, multiplication sign.*as in 2.1e5"), ("2\u202f000", "line 3.*without spaces")],
)
def test_what_cannot_be_read_in_a_job_is_named(tmp_path, pasted, message):
    (tmp_path / "job.toml").write_text(JOB.replace("-1.5e-1", pasted))
    with pytest.raises(hr.InputError, match=message):
        read_document(tmp_path / "job.toml")
