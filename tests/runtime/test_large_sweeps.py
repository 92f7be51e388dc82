"""The points of a large sweep stay on disk. Here a few points count as many."""

import errno
import json
import os
import tracemalloc
import weakref

import h5py
import numpy as np
import pytest

import hpcrel as hr
from hpcrel.runtime import checkpoint, shelf
from hpcrel.runtime.result_text import from_lines, result_lines, result_text
from hpcrel.runtime.run import Run
from hpcrel.studies import sweep
from runs import cli
from support import JOBS, digits, run_words

JOB = JOBS / "cantilever.toml"
SETTINGS = {"analysis.samples": 1000, "sweep.seed": [1, 2, 3, 4, 5]}


@pytest.fixture
def few_are_many(monkeypatch):
    def begin():
        monkeypatch.setattr(sweep, "MANY_POINTS", 2)
        monkeypatch.setattr(shelf, "MEMORY_BYTES", 0)
        monkeypatch.setattr(checkpoint, "BLOCK_RECORDS", 3)

    return begin


def contents(out):
    """All that a reader without hpcrel finds in a folder, apart from the times."""
    text = (out / "result.json").read_text()
    arrays = {}
    with h5py.File(out / "run.h5") as file:
        assert json.loads(file["result"][()]) == json.loads(text)
        file["arrays"].visititems(lambda name, item: arrays.update({name: getattr(item, "shape", 0) and list(item)}))
    tables = {path.name: path.read_bytes() for path in (out / "report.files").iterdir()}
    return text.partition('\n  "run": ')[0], arrays, tables


def test_points_that_are_streamed_give_the_same_files(few_are_many, tmp_path, capfd):
    cli(capfd, *run_words(JOB, tmp_path / "plain", settings=SETTINGS))
    expected = contents(tmp_path / "plain")
    few_are_many()
    out = tmp_path / "out"
    words = run_words(JOB, out, settings=SETTINGS)
    for step in (["--part", "1/2"], ["--part", "2/2"], ["--merge"]):
        assert cli(capfd, *words, *step)[0] == 0
    assert contents(out) == expected
    assert cli(capfd, *words)[1] == (out / "result.json").read_text()
    assert cli(capfd, "report", out)[0] == 0
    assert contents(out) == expected
    assert hr.run_job(JOB, SETTINGS, out=out).points[4].settings == {"seed": 5}
    assert contents(out) == expected
    (out / "result.json").unlink()
    (out / ".progress.json").unlink()
    assert len(json.loads(cli(capfd, "status", out, "--json")[1])["result"]["points"]) == 5


def test_collected_values_pass_through_memory_on_their_way_to_a_checkpoint_and_back(few_are_many, tmp_path):
    few_are_many()
    units = 60
    size = 25_000
    stored = checkpoint.Checkpoint({}, {})
    tracemalloc.start()
    try:
        Run(journal=stored.journal, folder=tmp_path).collect("units", lambda unit: np.full(size, unit), range(units))
        checkpoint.write_checkpoint(tmp_path / "run.h5", stored)
        resumed = Run(journal=checkpoint.read_checkpoint(tmp_path / "run.h5").journal)
        sums = [values.sum() for values in resumed.collect("units", pytest.fail, range(units))]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sums == [unit * size for unit in range(units)]
    assert peak < units * size * 8 / 3


alive = weakref.WeakValueDictionary()
counts = []


class Document(dict):
    """A point's document, which counts the points and documents in memory whenever one is made or read."""

    def __new__(cls, *_):
        document = super().__new__(cls)
        alive[id(document)] = document
        counts.append(len(alive))
        return document


def test_the_points_never_stand_in_memory_together(few_are_many, tmp_path, capfd, monkeypatch):
    def watched(result):
        if not result.settings:
            return to_dict(result)
        alive[id(result)] = result
        return Document(to_dict(result))

    to_dict = hr.Result.to_dict
    monkeypatch.setattr(hr.Result, "to_dict", watched)
    few_are_many()
    cli(
        capfd, "run", JOB, "--out", tmp_path, "--set", "analysis.samples=1000", "--set", f"sweep.seed={list(range(12))}"
    )
    assert (tmp_path / "report.html").exists()
    assert max(counts) < 6


def test_without_room_on_the_disk_the_points_stay_in_memory(few_are_many, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = digits(hr.run_job(JOB, SETTINGS))
    few_are_many()
    monkeypatch.setattr(os, "pwrite", full)
    assert digits(hr.run_job(JOB, SETTINGS, out=tmp_path)) == expected


def test_a_users_text_cannot_be_taken_for_the_points():
    text = '\n  "points": [\n],\n'
    plain = {"before": {"points": [], "text": text}, "points": [{"name": text}, {}], "after": text}
    lazy = plain | {"points": shelf.LazyList(dict, plain["points"])}
    assert result_text(lazy) == json.dumps(plain, indent=2) + "\n"
    stored = b"".join(result_lines(lazy))
    assert json.loads(stored) == plain
    assert result_text(from_lines(stored.splitlines(keepends=True), shelf.Shelf(None))) == result_text(plain)
