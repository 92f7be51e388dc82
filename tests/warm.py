"""Real MPI ranks that have their imports behind them.

A server imports hpcrel and loads its kernels once. mpiexec starts tiny stubs, and each stub has the server fork a rank
that takes over its environment, its files and its connection to the launcher. The rank then runs hpcrel's own `main`.
"""

import json
import os
import signal
import socket
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

FORWARDED = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


class Launch:
    def __init__(self, process, folder, ranks):
        self.process, self.folder, self.ranks = process, folder, ranks

    def pids(self):
        """Of the ranks that have started so far."""
        return sorted(int(file.name) for file in self.folder.iterdir())

    def signal(self, number, pids):
        # A killed rank leaves its shared memory behind.
        mapped = set()
        for pid in self.pids() if number == signal.SIGKILL else ():
            with suppress(OSError):
                lines = Path(f"/proc/{pid}/maps").read_text().splitlines()
                mapped |= {line.split()[5] for line in lines if " /dev/shm/" in line}
        for pid in pids:
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        for path in mapped:
            Path(path).unlink(missing_ok=True)

    def wait(self):
        import subprocess

        import psutil

        try:
            output, errors = self.process.communicate(timeout=120)
        except subprocess.TimeoutExpired:
            self.signal(signal.SIGKILL, self.pids())
            raise
        while any(map(psutil.pid_exists, self.pids())):
            time.sleep(0.005)
        return subprocess.CompletedProcess(self.process.args, self.process.returncode, output, errors)


@contextmanager
def warm_ranks(*jobs):
    """Gives `start(ranks, *words of hpcrel)`. The server first runs the `jobs`, each a file and its settings."""
    import subprocess
    import tempfile

    from hpcrel.runtime.launcher import launch_command

    pipe, launches = subprocess.PIPE, []
    with tempfile.TemporaryDirectory() as folder:
        address = f"{folder}/socket"

        def start(ranks, *words):
            own = Path(tempfile.mkdtemp(dir=folder))
            stub = [sys.executable, "-I", "-S", __file__, "stub", address, str(own), *map(str, words)]
            command = launch_command(ranks, stub) if ranks > 1 else stub
            environment = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "HYDRA_IFACE": "lo"} | os.environ
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, env=environment
            )
            launches.append(Launch(process, own, ranks))
            return launches[-1]

        words = [sys.executable, "-P", __file__, "serve", address, json.dumps(jobs, default=str)]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, env=environment) as server:
            try:
                assert server.stdout.readline() == "ready\n"
                yield start
            finally:
                for launch in launches:
                    launch.process.kill()


def _stub(address, folder, *words):
    connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    connection.connect(address)
    files = [0, 1, 2, *([int(os.environ["PMI_FD"])] if "PMI_FD" in os.environ else [])]
    socket.send_fds(connection, [json.dumps([dict(os.environ), str(Path.cwd()), words]).encode()], files)
    pid = int(connection.recv(20))

    def forward(number, _):
        with suppress(ProcessLookupError):
            os.kill(pid, number)

    for number in FORWARDED:
        signal.signal(number, forward)
    Path(folder, str(pid)).touch()
    if status := connection.recv(20):
        connection.recv(1)  # until the rank is gone
        os._exit(int(status))
    os.kill(os.getpid(), signal.SIGKILL)


def _serve(address, jobs):
    import gc
    import select
    import tempfile
    import traceback

    import hpcrel
    import hpcrel.cli.run

    for job, settings in json.loads(jobs):
        with tempfile.TemporaryDirectory() as out:
            hpcrel.run_job(job, settings, out=out)
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    listener.bind(address)
    listener.listen(64)
    print("ready", flush=True)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as connection:
            if os.fork() == 0:
                try:
                    _be_rank(connection)
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(1)


def _be_rank(connection):
    import ctypes
    import threading

    from hpcrel.cli.main import main

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    message, files, _, _ = socket.recv_fds(connection, 1 << 17, 4)
    environment, folder, words = json.loads(message)
    for number, file in enumerate(files[:3]):
        os.dup2(file, number)
    os.environ.clear()
    os.environ.update(environment | ({"PMI_FD": str(files[3])} if files[3:] else {}))
    os.chdir(folder)
    connection.send(str(os.getpid()).encode())
    # When the launcher ends the stub, the rank must end too.
    threading.Thread(target=lambda: connection.recv(1) or os.kill(os.getpid(), signal.SIGKILL), daemon=True).start()
    status = main(words)
    sys.stdout.flush()
    if "mpi4py.MPI" in sys.modules:
        sys.modules["mpi4py.MPI"].Finalize()
    connection.send(str(status).encode())
    # MPICH takes leave of its launcher in an exit handler of the C library.
    ctypes.PyDLL(None).exit(0)


if __name__ == "__main__":
    {"stub": _stub, "serve": _serve}[sys.argv[1]](*sys.argv[2:])
