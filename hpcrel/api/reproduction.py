"""The bundled studies of the source papers: each figure as published, as recomputed independently, and as computed."""

import tomllib
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import Field

from hpcrel.api.job_file import load_job
from hpcrel.base.bundled import bundled_folder
from hpcrel.base.errors import HpcrelError, Stopped, located
from hpcrel.base.records import Record
from hpcrel.base.settings import Settings
from hpcrel.runtime.run import Run

PAPERS = {
    "ito": "Ito, Kim and Kogiso (2018)",
    "zhuang": "Zhuang (2012)",
    "price": "Price and others (2016)",
    "chen": "Chen and others (2023)",
    "youn": "Youn and Wang (2008)",
}

Verdict = Literal["agrees", "corrected", "not reproducible", "FAILED"]


class Expected(Settings):
    """`key` is a dotted path into the result. `tolerance` is absolute, about `reference`."""

    label: str
    key: str
    published: float | None = None
    reference: float
    tolerance: float
    reason: str = ""

    @property
    def departs(self) -> bool:
        """Whether the paper's value is another than the reference. Its rounding needs no reason, and does not count."""
        if self.published is None or abs(self.published - self.reference) <= self.tolerance:
            return False
        decimals = len(f"{self.published:f}".rstrip("0").partition(".")[2])
        return bool(self.reason) or round(self.reference, decimals) != self.published


class Study(Settings):
    job: str
    set: dict[str, Any] = Field(default_factory=dict)
    slow: bool = False
    figure: tuple[Expected, ...]


class Unreproducible(Settings):
    label: str
    reason: str


class Studies(Settings):
    study: tuple[Study, ...] = ()
    unreproducible: tuple[Unreproducible, ...] = ()


class Comparison(Record):
    always_shown = ("published", "reference", "computed")

    label: str
    published: float | None = None
    reference: float | None = None
    computed: float | None = None
    verdict: Verdict
    reason: str


def studies_of(paper: str) -> Studies:
    parts = []
    for path in sorted((bundled_folder("jobs") / "papers").glob(f"{paper}-*.toml")):
        with located(file=str(path)):
            parts.append(Studies(**tomllib.loads(path.read_text(encoding="utf-8"))))
    return Studies(
        study=tuple(study for part in parts for study in part.study),
        unreproducible=tuple(entry for part in parts for entry in part.unreproducible),
    )


def compare(study: Study, run: Run) -> list[Comparison]:
    document, trouble = {}, ""
    try:
        result = load_job(bundled_folder("jobs") / f"{study.job}.toml", study.set).solve(run)
        document = result.to_dict()
        trouble = "" if result.status == "converged" else f"the run ended as {result.status}"
    except Stopped:
        raise
    except HpcrelError as error:
        trouble = str(error)
    return [_judge(expected, _look_up(document, expected.key), trouble) for expected in study.figure]


def _look_up(value: Any, key: str) -> float | None:
    try:
        for part in key.split("."):
            value = value[int(part) if isinstance(value, list) else part]
        return float(value)
    except (LookupError, TypeError):
        return None


def _judge(expected: Expected, computed: float | None, trouble: str) -> Comparison:
    verdict: Verdict = "agrees"
    if trouble or computed is None or abs(computed - expected.reference) > expected.tolerance:
        verdict, trouble = "FAILED", trouble or f"not within {expected.tolerance:g} of the reference"
    elif expected.departs:
        verdict = "corrected"
    return Comparison(
        label=expected.label,
        published=expected.published,
        reference=expected.reference,
        computed=computed,
        verdict=verdict,
        reason=trouble or expected.reason,
    )


def reproduce(papers: Sequence[str], run: Run) -> dict[str, list[Comparison]]:
    studies = {paper: studies_of(paper) for paper in papers}
    listed = [(paper, study) for paper in papers for study in studies[paper].study]
    # The long ones start first, so that no rank is left alone with one at the end.
    order = sorted(range(len(listed)), key=lambda place: not listed[place][1].slow)
    found = run.map("studies", lambda unit: compare(listed[order[unit]][1], run), len(order), divisible=True)
    rows: dict[str, list[Comparison]] = {paper: [] for paper in papers}
    for place, comparisons in sorted(zip(order, found, strict=True), key=lambda pair: pair[0]):
        rows[listed[place][0]] += comparisons
    for paper in papers:
        for entry in studies[paper].unreproducible:
            rows[paper].append(Comparison(label=entry.label, verdict="not reproducible", reason=entry.reason))
    return rows
