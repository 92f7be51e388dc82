"""What an output folder says of its run. Reading it never disturbs the run."""

import time
from pathlib import Path
from typing import Any

from hpcrel.base.errors import InputError
from hpcrel.runtime import lock, parts
from hpcrel.runtime.files import read_json
from hpcrel.runtime.folder import CHECKPOINT, NEWS, PREVIOUS, newest_checkpoint, stored_result
from hpcrel.runtime.slurm import scheduler


def status_of(folder: Path) -> dict[str, Any]:
    """`state` is queued, running, stopped, interrupted, failed or finished."""
    try:
        status, pieces = _own_status(folder), sorted(parts.part_folders(folder))
        if status is None and not pieces:
            raise InputError(f"{folder} holds no run" if folder.is_dir() else f"there is no folder {folder}")
        status = status or {"state": "stopped", "seconds": 0.0, "progress": []}
        if pieces and status["state"] != "running" and "result" not in status:
            status |= _array_status(pieces)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    jobs = scheduler.job_states(folder)
    if status["state"] != "running" and not all(job.ended for job in jobs):
        status.pop("result", None)
        status["state"] = "running" if any(job.state == "RUNNING" for job in jobs) else "queued"
    elif status["state"] == "stopped" and not status["progress"] and any(job.state == "FAILED" for job in jobs):
        status["state"] = "failed"  # before it reached the folder
    return status | {"slurm": [job._asdict() for job in jobs]}


def _own_status(folder: Path) -> dict[str, Any] | None:
    # The lock first: a run that ends meanwhile has then left its last word, and is not taken for a killed one.
    held, news, result = lock.is_held(folder), read_json(folder / NEWS), stored_result(folder)
    if news is None or not {"state", "seconds", "progress", "time"} <= news.keys():
        if stored := newest_checkpoint(folder):
            news = stored.history | {"progress": stored.progress, "time": time.time()}
            result = result or stored.result
        elif held or result:
            seconds = result.get("run", {}).get("seconds", 0.0) if result else 0.0
            news = {"state": "running", "seconds": seconds, "progress": [], "time": time.time()}
        elif (folder / CHECKPOINT).exists() or (folder / PREVIOUS).exists():
            raise InputError(f"no checkpoint in {folder} can be read")
        else:
            return None
    state = news["state"]
    if held:
        state = "running"
    elif result:
        state = "failed" if result.get("status") == "model-failed" else "finished"
    elif held is not None and state in ("running", "finished"):
        state = "interrupted"
    status = {"state": state, "seconds": news["seconds"], "progress": news["progress"]}
    if state == "running":
        status["seconds_since_news"] = max(0.0, time.time() - news["time"])
    return status | ({"result": result} if result and not held else {})


def _array_status(folders: list[Path]) -> dict[str, Any]:
    """The parts of the latest cut as one loop."""
    count = max(folders, key=lambda folder: folder.stat().st_mtime).name.rpartition("-")[2]
    found = [status for folder in folders if folder.name.endswith(f"-of-{count}") and (status := _own_status(folder))]
    running = [status for status in found if status["state"] == "running"]
    finished = sum("result" in status for status in found)
    loops = [status["progress"][0] for status in running if status["progress"]]
    waits = [loop["seconds_left"] for loop in loops if loop["seconds_left"] is not None]
    loop = {
        "name": "parts",
        "done": finished,
        "total": int(count),
        # Parts that have yet to start could take any time.
        "seconds_left": max(waits) if waits and finished + len(waits) == int(count) else None,
        "estimate": f"{len(running)} running, at {sum(loop['done'] for loop in loops):,} of their "
        f"{sum(loop['total'] for loop in loops):,} points"
        if loops
        else None,
    }
    seconds = sum(status["seconds"] for status in found)
    return {"state": "running" if running else "stopped", "seconds": seconds, "progress": [loop]}
