"""An HTTP service for an export, on LitServe: `python -m keras_pae.export.serve DIR`."""

import argparse
import socket
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from keras_pae._support.checks import whole, within
from keras_pae._support.extras import install_hint
from keras_pae.errors import InputError
from keras_pae.export import manifest as manifests
from keras_pae.export.supervision import supervised

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Serve until Ctrl-C or SIGTERM, and return the exit status: 2 for a mistake, 1 if a process died."""
    parser = argparse.ArgumentParser(
        prog="python -m keras_pae.export.serve", description="Serve the TFLite files of an export."
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="what `keras-pae export` wrote")
    add(
        "--host",
        choices=["127.0.0.1", "0.0.0.0", "::"],
        default="127.0.0.1",
        help="default: %(default)s, which only this machine can reach",
    )
    add("--port", type=int, default=8000, help="default: %(default)s")
    add("--workers", type=int, default=1, metavar="N", help="model processes (default: %(default)s)")
    add("--max-mb", type=float, default=64, help="the largest request or reply (default: %(default)s)")
    args = parser.parse_args(argv)
    try:
        _serve(args.folder, args.host, args.port, args.workers, args.max_mb)
    except ChildProcessError as error:
        print(f"serve: error: {error}", file=sys.stderr)
        return 1
    except (InputError, OSError) as error:
        print(f"serve: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:  # during start-up; later, LitServe catches it
        return 130
    return 0


def _serve(folder: Path, host: str, port: int, workers: int, max_mb: float) -> None:
    within("--port", port, 1024, 65535)
    whole("--workers", workers, 1)
    within("--max-mb", max_mb, 0, open_low=True)
    manifest = manifests.read(folder)
    files = manifests.read_tflite(folder, manifest)
    if not files:
        raise InputError(f"{folder} has no TFLite file to serve; TensorFlow Serving can run its SavedModel")
    if find_spec("litserve") is None:
        raise InputError(f"the service needs LitServe: {install_hint('serve')}")
    try:
        socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        raise InputError(f"cannot listen on port {port}; pass another --port ({error.strerror})") from error

    from keras_pae.export.service import make_server

    server = make_server(manifest, files, workers, round(max_mb * 1e6))
    address = f"[{host}]" if ":" in host else host
    print(f"Serving version {manifest['version']} of {folder} on http://{address}:{port}", flush=True)
    for name, reason in manifest["omitted"].items():
        print(f"It has no {name}, because {reason}", flush=True)
    with supervised():
        server.run(host, port, log_level="warning", generate_client_file=False)


if __name__ == "__main__":
    sys.exit(main())
