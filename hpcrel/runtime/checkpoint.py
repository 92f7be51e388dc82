"""`run.h5`: the job, the journal of finished units and, at the end, the result. docs/formats.md has the layout."""

import hashlib
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcrel.base.errors import InputError
from hpcrel.base.version import FORMAT
from hpcrel.runtime.files import write_atomically
from hpcrel.runtime.journal import Node, flatten, grow
from hpcrel.runtime.packing import Packed

# HDF5 leaves this space at the start of a file to its user. A digest there lets damage be found before HDF5 reads it.
HEADER_BYTES = 512
TEXTS = ("job", "identity", "versions", "history", "progress", "result")
HEADER = "hpcrel checkpoint, sha256 of the rest: {}\n"


class DamagedCheckpoint(Exception):
    pass


@dataclass
class Checkpoint:
    job: dict[str, Any]
    versions: dict[str, str]
    journal: Node = field(default_factory=dict)
    progress: list[dict[str, Any]] = field(default_factory=list)
    result: dict[str, Any] | None = None
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    # Over all attempts: `seconds`, `earlier_versions`, and the `state` in which the last one left the run.
    history: dict[str, Any] = field(default_factory=dict)
    # The job in the form that is the same in every version.
    identity: dict[str, Any] | None = None


def fingerprint(job: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(job, sort_keys=True).encode()).hexdigest()


def write_checkpoint(path: Path, checkpoint: Checkpoint, keep_as: Path | None = None) -> None:
    # Built in memory: HDF5 does not recover from a write that fails, as on a full disk.
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=HEADER_BYTES) as file:
        file.attrs["format"] = FORMAT
        file.attrs["fingerprint"] = fingerprint(checkpoint.job)
        for name in TEXTS:
            if getattr(checkpoint, name) is not None:
                file[name] = json.dumps(getattr(checkpoint, name))
        _write_journal(file.create_group("journal"), checkpoint.journal)
        for name, array in checkpoint.arrays.items():
            file[f"arrays/{name}"] = array
    body = image.getvalue()[HEADER_BYTES:]
    write_atomically(path, _header(body) + body, keep_as)


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    intact = content[:HEADER_BYTES] == _header(content[HEADER_BYTES:])
    if not intact:
        raise DamagedCheckpoint(f"{path} is damaged or was changed by another program")
    with h5py.File(io.BytesIO(content)) as file:
        require_known_format(path, file.attrs["format"])
        texts = {name: json.loads(file[name][()]) for name in TEXTS if name in file}
        arrays: dict[str, NDArray[Any]] = {}
        if "arrays" in file:
            file["arrays"].visititems(
                lambda name, item: arrays.update({name: item[()]} if isinstance(item, h5py.Dataset) else {})
            )
        return Checkpoint(**texts, journal=_read_journal(file["journal"]), arrays=arrays)


def require_known_format(path: Path, number: int) -> None:
    if number > FORMAT:
        raise InputError(f"{path} has format {number}, which needs a newer hpcrel")


def _header(body: bytes) -> bytes:
    return HEADER.format(hashlib.sha256(body).hexdigest()).encode().ljust(HEADER_BYTES, b"\0")


def _write_journal(group: Any, journal: Node) -> None:
    records = dict(flatten(journal))
    pools: list[list[NDArray[Any]]] = [[np.empty(0)], [np.empty(0, np.int64)]]
    ends, places = [0, 0], []
    for number, record in enumerate(records.values()):
        for array in record.arrays:
            pool = int(array.dtype.kind == "i")
            places.append((number, pool, ends[pool], array.size))
            pools[pool].append(array)
            ends[pool] += array.size
    group["keys"] = np.array(list(records), h5py.string_dtype())
    group["values"] = np.array([record.text for record in records.values()], h5py.string_dtype())
    group["places"] = np.array(places, np.int64).reshape(-1, 4)
    group["floats"], group["integers"] = map(np.concatenate, pools)


def _read_journal(group: Any) -> Node:
    keys, texts = group["keys"].asstr()[()], group["values"].asstr()[()]
    pools = group["floats"][()], group["integers"][()]
    arrays: list[list[NDArray[Any]]] = [[] for _ in keys]
    for number, pool, start, size in group["places"][()].tolist():
        arrays[number].append(pools[pool][start : start + size])
    return grow((key, Packed(text, tuple(own))) for key, text, own in zip(keys, texts, arrays, strict=True))
