"""The lock of a folder, also where the file system keeps locks within a node."""

import fcntl
import os
import socket
import subprocess
import sys
import time
from contextlib import closing

import pytest

from hpcrel.base.errors import InputError
from hpcrel.runtime import lock


def test_the_lock_is_of_the_kind_that_cluster_file_systems_share(tmp_path):
    probe = f"import fcntl; fcntl.lockf(open({str(tmp_path / '.lock')!r}, 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with closing(lock.FolderLock(tmp_path)) as held:
        held.take()
        # Looking at it from the same process must not drop it, as it would a lock of the older fcntl kind.
        assert lock.is_held(tmp_path)
        assert b"BlockingIOError" in subprocess.run([sys.executable, "-S", "-c", probe], capture_output=True).stderr
    assert not lock.is_held(tmp_path)


def test_a_run_of_version_1_0_is_seen(tmp_path):
    with (tmp_path / ".lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert lock.is_held(tmp_path)
        # It leaves this behind, and a copy of its folder has a fresh date.
        file.write("process 7 on another-node")
    assert not lock.is_held(tmp_path)


@pytest.fixture
def local_locks(monkeypatch):
    """Every lock is granted, as each of two nodes would grant its own."""
    monkeypatch.setattr(lock, "_try", lambda *_: True)
    monkeypatch.setattr(lock, "SIGN_SECONDS", 0.05)


def test_a_live_run_on_another_node_is_seen_without_its_lock(local_locks, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "another-node")
        first = lock.FolderLock(tmp_path)
    with closing(first):
        first.take()
        with closing(lock.FolderLock(tmp_path)) as second, pytest.raises(InputError, match="on another-node"):
            second.take()
        assert lock.is_held(tmp_path)
    assert not lock.is_held(tmp_path)


def test_a_run_that_has_just_died_on_another_node_only_delays_the_next(local_locks, tmp_path):
    signed = time.time() - lock.FRESH_SECONDS + 0.3
    (tmp_path / ".lock").write_text(f"process 7 on another-node, Slurm job 3\n{signed:.3f}\n")
    with closing(lock.FolderLock(tmp_path)) as second:
        second.take()
        assert f"process {os.getpid()} " in (tmp_path / ".lock").read_text()
