"""The finished units of a run, as a tree that follows the nesting of its loops.

A unit under way is a node that holds its inner loops. When it ends, its value replaces that node, so the journal
never holds more than is needed to resume. Any part of a journal is a valid journal: what is missing is done again.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from hpcrel.runtime.packing import Packed
from hpcrel.runtime.shelf import Shelf

Node: TypeAlias = dict[str, "Packed | Node"]

# Marks a record that names all that it depends on, and so stays valid when a run is extended.
EXTENDABLE = "@"
# Ends the key under which a finished unit leaves such records behind.
LEFT_BEHIND = "+"
# Ends the key of a loop whose values stay on rank 0.
COLLECTED = "!"


def branch(node: Node, key: str) -> Node:
    child = node.setdefault(key, {})
    assert isinstance(child, dict)
    return child


def snapshot(node: Node) -> Node:
    return {key: snapshot(child) if isinstance(child, dict) else child for key, child in node.items()}


def flatten(node: Node, prefix: str = "") -> Iterator[tuple[str, Packed]]:
    for key, child in node.items():
        if isinstance(child, dict):
            yield from flatten(child, f"{prefix}{key}/")
        else:
            yield prefix + key, child


def grow(records: Iterable[tuple[str, Packed]]) -> Node:
    root: Node = {}
    for path, record in records:
        *parents, key = path.split("/")
        node = root
        for parent in parents:
            node = branch(node, parent)
        node[key] = record
    return root


def extendable_part(node: Node) -> Node:
    """The records that outlast an extension, each in the unit that made it."""
    return grow(
        (path.replace(f"{LEFT_BEHIND}/", "/"), record)
        for path, record in flatten(node)
        if EXTENDABLE in path.rpartition("/")[2]
    )


def shared_part(node: Node) -> Node:
    """What the other ranks need in order to resume."""
    return {
        key: shared_part(child) if isinstance(child, dict) else child
        for key, child in node.items()
        if not key.endswith((LEFT_BEHIND, COLLECTED))
    }


def shelve_finished(entries: Node, shelf: Shelf) -> None:
    """Move a loop's finished units out of memory. Those under way would be shelved again at every heartbeat."""
    for key, entry in entries.items():
        if isinstance(entry, Packed) or key.endswith(LEFT_BEHIND):
            for _, record in flatten({key: entry}):
                record.shelve(shelf)


def outline(node: Node) -> int:
    """A number that changes, within one process, when a unit is added."""
    return sum(hash((path, record.text)) for path, record in flatten(node))
