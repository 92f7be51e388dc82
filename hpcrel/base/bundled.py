"""Where the files that ship with hpcrel are."""

from pathlib import Path


def bundled_folder(name: str) -> Path:
    """`jobs` or `slurm`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name
