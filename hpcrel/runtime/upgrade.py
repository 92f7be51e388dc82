"""What a checkpoint that another version wrote is worth to this one.

Within a series x.y every unit keeps its meaning. Across series a unit is computed again unless it is declared here.
"""

from typing import Any

from hpcrel.runtime.changes import Change, differences
from hpcrel.runtime.checkpoint import Checkpoint
from hpcrel.runtime.journal import Node, extendable_part, flatten, grow

# The folds whose sums outlast an upgrade, by name, each with the first series in which they meant what they mean now.
LASTING_SUMS = {"samples": (1, 0)}
# These tasks sample the user's own model. Others may sample a fitted one, which a new version fits differently.
TASKS_WITH_LASTING_SUMS = ("Reliability", "Truncation", "Optimize")


def series(checkpoint: Checkpoint) -> tuple[int, int]:
    major, minor = checkpoint.versions["hpcrel"].split(".")[:2]
    return int(major), int(minor)


def same_series(stored: Checkpoint, own: Checkpoint) -> bool:
    return series(stored) == series(own)


def job_changes(stored: Checkpoint, own: Checkpoint) -> list[Change]:
    """What the user has changed. New keys and new defaults of another series do not count."""
    if same_series(stored, own):
        return list(differences(stored.job, own.job))
    # A description of version 1.0 is its own identity.
    changes = differences(stored.identity or stored.job, own.identity or own.job)
    # A value that is stated in both jobs may be the default of only one version, and so stand in only one identity.
    return [change for change in changes if not _agree(stored.job, own.job, change.key)]


def lasting_units(stored: Checkpoint, own: Checkpoint) -> Node:
    """The part of another series' journal that means the same in this one."""
    if not _samples_the_same_model(stored, own):
        return {}
    names = {name for name, since in LASTING_SUMS.items() if since <= series(stored) <= series(own)}
    sums = flatten(extendable_part(stored.journal))
    return grow((path, record) for path, record in sums if path.split("/")[-2].partition("#")[0] in names)


def _samples_the_same_model(stored: Checkpoint, own: Checkpoint) -> bool:
    if "surrogate" in own.job or own.job.get("analysis", {}).get("type") not in TASKS_WITH_LASTING_SUMS:
        return False
    # A new default of the problem, such as how a law is fitted, may change what is sampled.
    return all(
        change.is_addition or change.extends or change.key.startswith("analysis.")
        for change in differences(stored.job, own.job)
    )


def _agree(old: Any, new: Any, key: str) -> bool:
    """Whether two descriptions both have a dotted key, with one value."""
    for name in key.split("."):
        if not (isinstance(old, dict) and isinstance(new, dict) and name in old and name in new):
            return False
        old = old[name]
        new = new[name]
    return bool(old == new)
