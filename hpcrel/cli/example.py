"""`hpcrel example`."""

import argparse
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hpcrel.base.bundled import bundled_folder
from hpcrel.base.errors import InputError, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the job to copy into the current folder")


def execute(arguments: argparse.Namespace) -> int:
    folder = bundled_folder("jobs")
    jobs = {path.stem: tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(folder.glob("*.toml"))}
    if arguments.name is None:
        for name, job in jobs.items():
            print(f"{name:{max(map(len, jobs))}}  {job['title']}")
        return 0
    name = arguments.name.removesuffix(".toml")
    if name not in jobs:
        raise InputError(f"there is no example {name!r}; {suggest(name, jobs)}")
    files = [Path(f"{name}.toml"), *sorted(set(_companions(jobs[name], folder)))]
    try:
        for file in files:
            if file.exists() and file.read_bytes() != (folder / file).read_bytes():
                raise InputError(f"{file} exists and differs from the example's; nothing was copied")
        for file in files:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes((folder / file).read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    print(f"Copied {', '.join(map(str, files))}. Now try: hpcrel run {name}.toml")
    return 0


def _companions(value: Any, folder: Path) -> Iterator[Path]:
    """The files of every subfolder in which the job names a file."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _companions(item, folder)
    elif isinstance(value, str):
        for subfolder in folder.iterdir():
            if subfolder.is_dir() and value.split("/")[-2:-1] == [subfolder.name]:
                yield from (file.relative_to(folder) for file in subfolder.iterdir() if file.is_file())
