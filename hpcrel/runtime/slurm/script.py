"""Fill in a batch template.

A template is a working script. Filling it in replaces its `#SBATCH` lines and its `name=value` lines, by name, and
puts the set-up lines under their heading. So a user's edited copy serves both sbatch and `hpcrel submit --template`.
"""

import argparse
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from hpcrel.base.errors import InputError
from hpcrel.model.files import read_text
from hpcrel.runtime.progress import one_line

SETUP_HEADING = "# Set-up lines"
Value = str | int | Path | Sequence[str]


def fill(
    template: Path,
    directives: Mapping[str, str | int | None],
    extra: Sequence[str],
    values: Mapping[str, Value],
    setup: Sequence[str],
) -> str:
    """A directive that is None is removed. The `extra` directives come last, so that they prevail."""
    lines = read_text(template).splitlines()

    def place_of(start: str) -> int:
        place = next((place for place, line in enumerate(lines) if line.startswith(start)), None)
        if place is None:
            raise InputError(f"a template needs a line that starts with {start!r}", file=str(template))
        return place

    for name, value in values.items():
        lines[place_of(f"{name}=")] = f"{name}={_shell_value(value)}"
    if setup:
        lines.insert(place_of(SETUP_HEADING) + 1, "\n".join(setup))
    first = place_of("#SBATCH ")
    own = [line for line in lines if line.startswith("#SBATCH ")]
    kept = [line for line in own if re.split(r"[=\s]", line.split(maxsplit=1)[-1])[0].lstrip("-") not in directives]
    chosen = [f"--{name}={_directive_value(str(value))}" for name, value in directives.items() if value is not None]
    header = [*(f"#SBATCH {line}" for line in chosen), *kept, *(f"#SBATCH {line}" for line in extra)]
    return "\n".join([*lines[:first], *header, *(line for line in lines[first:] if line not in own)]) + "\n"


def options_in(script: str) -> list[str]:
    """The script's directives as words for sbatch. Only on its command line do they prevail over SBATCH_ variables."""
    words = []
    for line in script.splitlines():
        # A line that cannot be split is left to sbatch, which names the fault.
        with suppress(ValueError):
            if re.match(r"#SBATCH +-", line):
                words += shlex.split(line.removeprefix("#SBATCH"), comments=True)
    return words


def job_name(options: Sequence[str]) -> str:
    """The name that sbatch takes from these options."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("-J", "--job-name", nargs="?")
    return parser.parse_known_args(options)[0].job_name or ""


def _shell_value(value: Value) -> str:
    if isinstance(value, str | int | Path):
        return shell_word(str(value))
    return f"({' '.join(map(shell_word, value))})"


def shell_word(text: str) -> str:
    """Quoted for bash, and on one line: sbatch reads the script line by line, and knows nothing of quotes."""
    if text.isprintable():
        return shlex.quote(text)
    plain = (chr(byte) if 32 <= byte < 127 and byte not in b"'\\" else f"\\x{byte:02x}" for byte in os.fsencode(text))
    return f"$'{''.join(plain)}'"


def _directive_value(text: str) -> str:
    if re.fullmatch(r"[\w@%:,./+-]+", text):
        return text
    return '"' + re.sub(r'(["\\])', r"\\\1", one_line(text)) + '"'
