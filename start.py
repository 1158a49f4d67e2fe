"""Sets up a virtual environment in this checkout, then runs the demo or the tests.

python start.py demo [options of `keras-pae demo`]
python start.py test [options of pytest]
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(requirement: str) -> None:
    """Install the checkout, unless that was done with the same pyproject.toml."""
    digest = hashlib.sha256(requirement.encode() + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{digest[:12]}"
    if not stamp.exists():
        print(f"Installing into {ENVIRONMENT}. This takes a few minutes, once.", flush=True)
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
        if subprocess.call([PYTHON, "-m", "pip", "install", "--quiet", "--editable", requirement], cwd=ROOT):
            sys.exit(
                "The installation failed. Check that TensorFlow has a release for this version of Python."
            )
        stamp.touch()


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["demo"]:
        install(".")
        return subprocess.call([PYTHON, "-m", "keras_pae", *arguments])
    if arguments[:1] == ["test"]:
        install(".[test]")
        # The test models are tiny, so two processes of one thread each beat one process of many.
        pools = (
            "OMP_NUM_THREADS",
            "OPENBLAS_NUM_THREADS",
            "TF_NUM_INTRAOP_THREADS",
            "TF_NUM_INTEROP_THREADS",
        )
        command = [PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadfile", *arguments[1:]]
        return subprocess.call(command, cwd=ROOT, env=os.environ | dict.fromkeys(pools, "1"))
    print(__doc__, file=sys.stderr)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
