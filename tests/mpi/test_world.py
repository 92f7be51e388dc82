import json
import subprocess
import sys
from pathlib import Path

from hpcrel.runtime.launcher import launch_command

OUTCOMES = {
    "lone_error_before_a_loop": "ModelError: alone",
    "lone_error_after_the_last_loop": "ModelError: alone",
    "different_paths": "ModelError: the ranks have taken different paths",
    "first_error_of_a_serial_run": "ModelError: unit 1",
    "signal_to_one_rank_among_endless_small_loops": "Stopped: stopped on a signal; run the same jo",
    "sparse_exchange": True,
    "collected_values_stay_on_rank_0": True,
    "long_units_of_a_fold": [True, 30, 135],
    "long_units_of_a_divisible_fold": [True, 30, 135],
    "waves_of_a_divisible_fold": [True, [1, 2], True],
    "long_units_of_a_map": [True, 30, 135],
    "long_units_of_a_collection": [True, 30, 135],
    "groups_of_two_units": [[2, 10], [1, 15]],
    "lone_error_in_a_group": "ModelError: alone in a group",
    "an_error_calls_off_a_later_group": "ModelError: first unit",
    "idle_ranks_join_the_last_unit": [3, 4],
    "busy_share_of_one_unit": True,
    "mpi_error_at_the_start": "InputError: the ranks have started, but cannot r",
    "thread_level": True,
    "broadcast_in_pieces": True,
}


def test_whatever_one_rank_does_all_end_alike(tmp_path):
    words = [sys.executable, "-m", "mpi4py", str(Path(__file__).with_name("programs.py")), *OUTCOMES]
    subprocess.run(launch_command(3, words), cwd=tmp_path, check=True, timeout=200)
    for rank in range(3):
        assert json.loads((tmp_path / f"{rank}.json").read_text()) == OUTCOMES
