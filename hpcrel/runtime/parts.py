"""A sweep cut into parts, as for a job array. Each part is a run with a folder of its own inside the whole's."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from hpcrel.runtime.checkpoint import Checkpoint
from hpcrel.runtime.journal import LEFT_BEHIND, Node, branch
from hpcrel.runtime.packing import Packed

PARTS = "run.work/parts"


class Part(NamedTuple):
    """Part `number`, from 1, of `parts`."""

    number: int
    parts: int

    def units(self, count: int) -> range:
        """Neighbouring points tend to cost alike, so they go to different parts."""
        return range(self.number - 1, count, self.parts)

    def folder(self, whole: Path) -> Path:
        return whole / PARTS / f"{self.number}-of-{self.parts}"

    def describe(self, job: Mapping[str, Any]) -> dict[str, Any]:
        return {**job, "part": list(self)}


def part_folders(whole: Path) -> Iterator[Path]:
    return (whole / PARTS).glob("*-of-*")


def as_whole(part: Checkpoint) -> Checkpoint:
    """A part's checkpoint, as one of the whole job."""
    return replace(part, job=_whole_job(part.job), identity=_whole_job(part.identity or part.job))


def _whole_job(part: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in part.items() if key != "part"}


def absorb_sums(journal: Node, sums: Node) -> None:
    """Add the sums of a part's units, where the journal has nothing of those units."""
    for key in sums:
        journal[key] = branch(sums, key) | branch(journal, key)


def absorb(journal: Node, part: Node) -> None:
    """Add the finished units of a part's loops. Those under way may depend on files in the part's folder."""
    for key in part:
        units = branch(part, key).items()
        branch(journal, key).update(
            (unit, value) for unit, value in units if isinstance(value, Packed) or unit.endswith(LEFT_BEHIND)
        )
