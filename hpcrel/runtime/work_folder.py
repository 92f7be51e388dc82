"""The subfolder for all that a run keeps besides its checkpoint. When a run is replaced, its model runs survive."""

import shutil
from contextlib import suppress
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.runtime import parts

WORK = "run.work"
POPULATIONS = "populations"
RUNS = "runs"
SET_ASIDE = "run.work.previous"


def clear(folder: Path) -> None:
    """Delete the work of a run and of its parts, except for their run logs."""
    work = folder / WORK
    for part in list(parts.part_folders(folder)):
        clear(part)
        _remove_all_in(part, but=(WORK,))
    _remove_all_in(folder / parts.PARTS, but=tuple(part.name for part in parts.part_folders(folder)))
    _remove_all_in(work, but=(RUNS, Path(parts.PARTS).name))


def set_aside(folder: Path) -> Path | None:
    """Move what `clear` has left out of the next run's sight, and say where. It replaces what was set aside before."""
    work = folder / WORK
    if not any(work.rglob("*.jsonl")):
        shutil.rmtree(work, ignore_errors=True)
        return None
    shutil.rmtree(folder / SET_ASIDE, ignore_errors=True)
    try:
        return work.rename(folder / SET_ASIDE)
    except OSError as error:
        raise InputError(f"cannot set {work} aside: {error.strerror}; choose another folder with --out") from None


def _remove_all_in(folder: Path, but: tuple[str, ...]) -> None:
    """The folder goes too, if that empties it."""
    for path in list(folder.glob("*")):
        if path.name in but:
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                path.unlink()
    with suppress(OSError):
        folder.rmdir()
