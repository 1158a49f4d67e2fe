"""Ends the service's processes together: on a signal, or as soon as one of them dies.

LitServe does not watch its HTTP processes. Without them its port stays open, and clients hang.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)
POLL = 0.2  # seconds between looks for new children


@contextmanager
def supervised() -> Iterator[None]:
    """Raise one KeyboardInterrupt in the block, which is what makes LitServe shut down.

    If a child's death was the cause, the block ends with a ChildProcessError.
    """
    supervisor = _Supervisor()
    for number in SIGNALS:
        signal.signal(number, supervisor.stop)
    threading.Thread(target=supervisor.watch, daemon=True).start()
    try:
        yield
    except (EOFError, ConnectionError):  # LitServe waits on a connection to the process that holds its queues
        supervisor.dead = "that holds the queues"
    except KeyboardInterrupt:
        if supervisor.dead is None:
            raise
    finally:
        supervisor.stopping = True
        for child in multiprocessing.active_children():
            child.kill()
    if supervisor.dead is not None:
        raise ChildProcessError(f"the process {supervisor.dead} died, so the service has stopped")


class _Supervisor:
    def __init__(self) -> None:
        self.pid, self.stopping = os.getpid(), False
        self.dead: str | None = None

    def stop(self, *_: object) -> None:
        if os.getpid() != self.pid:  # forked children inherit this, and an exception would hit their loop
            os._exit(0)
        if not self.stopping:
            self.stopping = True
            raise KeyboardInterrupt

    def watch(self) -> None:
        children: dict[Any, BaseProcess] = {}
        while not (ended := wait(list(children), POLL)):
            children |= {child.sentinel: child for child in multiprocessing.active_children()}
        time.sleep(POLL)  # Ctrl-C reaches all the processes, and a child may act on it first
        if not self.stopping:
            self.dead = children[ended[0]].name
            os.kill(self.pid, signal.SIGTERM)
