"""Silence for TensorFlow, its converter and LiteRT, which print from C++ as well as from Python."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path


@contextmanager
def quiet() -> Iterator[None]:
    """Drop all that the process prints, logs or warns of. Exceptions pass."""
    with Path(os.devnull).open("w") as sink, warnings.catch_warnings(action="ignore"), ExitStack() as undo:
        for descriptor, stream in ((1, sys.stdout), (2, sys.stderr)):
            stream.flush()
            saved = os.dup(descriptor)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, descriptor)
            undo.callback(stream.flush)
            os.dup2(sink.fileno(), descriptor)
        undo.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        undo.enter_context(redirect_stdout(sink))  # in a notebook, sys.stdout is not descriptor 1
        yield
