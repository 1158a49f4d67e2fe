"""keras-tuner's chief, and the worker processes on this machine.

keras-tuner's own loop around its service waits for ever on a worker that died, so this one replaces it.
"""

import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc

from keras_pae.errors import InputError
from keras_pae.tuning.internals import OracleService
from keras_pae.tuning.tuner import DurableOracle

LOOPBACK = "127.0.0.1:0"
POLL = 0.2  # seconds
FAREWELL = 5.0  # seconds for other machines' workers to hear that the search is over
ATTEMPTS = 2  # a trial fails once it has taken this many workers down
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "TF_NUM_INTRAOP_THREADS")


def split_address(address: str) -> tuple[str, int]:
    host, _, port = str(address).rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"the chief's address must be HOST:PORT, but is {address!r}")
    return host, int(port)


def serve(oracle: DurableOracle, run: Path, count: int, listen: str, say: Callable[[str], None]) -> None:
    """Hand out trials until the oracle has no more, to `count` local workers and to any that join."""
    host = split_address(listen)[0]
    with ThreadPoolExecutor(1) as thread:  # the only one that touches the oracle
        server = grpc.server(thread, options=[("grpc.so_reuseport", 0)])
        service = OracleService(oracle, server)
        try:
            port = server.add_insecure_port(listen)
        except RuntimeError as error:
            raise InputError(f"cannot listen on {listen}: it is taken, or not of this machine") from error
        reachable = "127.0.0.1" if host in ("0.0.0.0", "[::]") else host
        workers = _Workers(oracle, run, f"{reachable}:{port}", count, say)
        server.start()
        try:
            say(f"chief on {host}:{port}, with {count} worker{'s' * (count != 1)} on this machine")
            for number in range(count):
                workers.start(f"worker{number}")
            while not thread.submit(service.is_over).result():
                time.sleep(POLL)
                thread.submit(workers.replace_dead).result()
            deadline = time.monotonic() + FAREWELL
            while oracle.tuner_ids and time.monotonic() < deadline:
                time.sleep(POLL)
        finally:
            thread.submit(workers.stop).result()
            server.stop(grace=1).wait()


class _Workers:
    def __init__(
        self, oracle: DurableOracle, run: Path, address: str, count: int, say: Callable[[str], None]
    ) -> None:
        self.oracle, self.run, self.address, self.say = oracle, run, address, say
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.deaths: Counter[str] = Counter()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.environment = dict.fromkeys(THREADS, str(max(1, cores // max(count, 1)))) | dict(os.environ)
        self.environment["PYTHONPATH"] = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)

    def start(self, name: str) -> None:
        command = [sys.executable, "-P", "-m", __package__, str(self.run.absolute()), self.address]
        with self._log(name).open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [*command, "--name", name, "--until-stdin-closes"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=self.environment,
                start_new_session=True,  # Ctrl-C is for the chief, which then stops the workers
            )

    def replace_dead(self) -> None:
        """Restart each worker that died. Under its old name, the oracle gives it its old trial."""
        for name, process in list(self.processes.items()):
            if process.poll() in (None, 0):
                continue
            process.communicate()
            trial = self.oracle.ongoing_trials.get(name)
            cause = f"{name} ended with status {process.returncode}; see {self._log(name)}"
            culprit = name if trial is None else trial.trial_id
            self.deaths[culprit] += 1
            if self.deaths[culprit] >= ATTEMPTS:
                if trial is None:
                    raise ChildProcessError(f"a worker cannot start: {cause}")
                trial.status, trial.message = "FAILED", cause
                self.oracle.end_trial(trial)
            self.say(f"restarting a worker: {cause}")
            self.start(name)

    def stop(self) -> None:
        for process in self.processes.values():
            process.kill()
            process.wait()
            if process.stdin is not None:
                process.stdin.close()

    def _log(self, name: str) -> Path:
        return self.oracle.project / f"{name}.log"
