"""What a job asks of the cluster: the site's defaults from the user's file, under the options of `hpcrel submit`."""

import os
import re
import shlex
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcrel.base.errors import InputError, located
from hpcrel.base.settings import Count, Settings, Whole
from hpcrel.model.files import FilePath, read_text, relative_to

LONGEST_WARNING_SECONDS = 300
_SLURM_TIME = re.compile(r"(?:(\d{1,5})-)?(\d{1,9})(?::(\d{1,9}))?(?::(\d{1,9}))?", re.ASCII)
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


def seconds_in(time: Any) -> int:
    """From one of Slurm's forms, in which a bare number counts minutes, or from one such as 2h or 1h30m."""
    text, seconds = str(time).strip(), 0
    if match := _SLURM_TIME.fullmatch(text):
        days, *clock = match.groups()
        units = (3600, 60, 1) if days or clock[2] else (60, 1, 0)
        seconds = 86400 * int(days or 0) + sum(int(part or 0) * unit for part, unit in zip(clock, units, strict=True))
    elif re.fullmatch(r"(\d{1,9}[dhms])+", text, re.ASCII):
        seconds = sum(int(number) * _UNITS[unit] for number, unit in re.findall(r"(\d+)(\w)", text))
    if not seconds:
        raise InputError(f"expected a time such as 30 (minutes), 2h, 02:00:00 or 1-12:00:00, got {time!r}")
    return seconds


def _memory(size: Any) -> str:
    if not (match := re.fullmatch(r"(\d+[KMGT]?)B?", str(size).strip().upper(), re.ASCII)):
        raise InputError(f"expected a size such as 500M or 16G, got {size!r}")
    return match[1]


def _one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise InputError(f"must be one line of text, got {text!r}")
    return text


def _words(text: str) -> str:
    try:
        shlex.split(_one_line(text))
    except ValueError as error:
        raise (error if isinstance(error, InputError) else InputError(f"a quote is not closed in {text!r}")) from None
    return text.strip()


def _directive(text: str) -> str:
    text = _words(text).removeprefix("#SBATCH").strip()
    if not text.startswith("-"):
        raise InputError(f"expected an option of sbatch, such as --qos=long, got {text!r}")
    return text


Line = Annotated[str, AfterValidator(_one_line)]


class Request(Settings):
    """`ranks` counts over all nodes. `time` and `warning` are in seconds once they are read."""

    nodes: Count | None = None
    ranks: Count | None = None
    cpus_per_rank: Count | None = None
    time: Annotated[int, BeforeValidator(seconds_in)] = 3600
    memory: Annotated[str, BeforeValidator(_memory)] | None = None
    partition: Line | None = None
    account: Line | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[Annotated[str, AfterValidator(_directive)], ...] = ()
    launcher: Annotated[str, AfterValidator(_words)] | None = None
    requeues: Whole = 20
    warning: Annotated[Count, Field(le=65535)] | None = None
    array_limit: Count | None = None
    template: FilePath | None = None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.nodes and self.ranks and self.ranks < self.nodes:
            raise InputError(f"counts over all nodes, so {self.ranks} cannot fill {self.nodes} nodes", "ranks")
        if self.warning and self.warning >= self.time:
            raise InputError(f"must be shorter than the time limit of {self.time} s", "warning")
        return self

    @property
    def tasks(self) -> int:
        return self.ranks or self.nodes or 1

    @property
    def warning_seconds(self) -> int:
        """By default a tenth of the limit. Slurm looks at its clocks twice a minute, so less than 30 s is no use."""
        return self.warning or min(max(self.time // 10, 30), LONGEST_WARNING_SECONDS)


def config_path() -> Path:
    home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")  # noqa: PTH111  (never raises)
    return Path(os.environ.get("HPCREL_CONFIG") or Path(home, "hpcrel", "config.toml"))


def read_request(options: Mapping[str, Any]) -> Request:
    """Options replace the file's values, but add to its lists."""
    site = _site_defaults(config_path())
    lists = {key: (*site.get(key, ()), *options.get(key, ())) for key in ("setup", "directives")}
    try:
        return Request(**{**site, **options, **lists})
    except InputError as error:
        key = error.key.partition(".")[0]
        if key in options:
            raise InputError(error.cause, "--" + key.replace("_", "-").replace("directives", "directive")) from None
        raise InputError(error.cause, f"slurm.{error.key}", str(config_path())) from None


def _site_defaults(path: Path) -> dict[str, Any]:
    if "HPCREL_CONFIG" not in os.environ and not os.path.exists(path):  # noqa: PTH110  (never raises)
        return {}
    with located(file=str(path)):
        try:
            document = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}") from None
        site = document.pop("slurm", {})
        if document or not isinstance(site, dict):
            raise InputError("unknown key; the settings belong in a table [slurm]", next(iter(document), "slurm"))
        with located("slurm"), relative_to(path.parent):
            checked = Request(**{key: value for key, value in site.items() if key != "warning"})
    return site | ({"template": checked.template} if checked.template else {})
