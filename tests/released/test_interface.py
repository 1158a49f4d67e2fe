"""Every name, argument and flag of release 0.1.0 is still there."""

import inspect
import json
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import keras_pae as kp
from keras_pae.cli import main

INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_text())
NAMES = INTERFACE["names"]
PACKAGES = ["analysis", "data", "export", "flows", "layers", "losses", "lpv", "report", "training", "tuning"]


@pytest.mark.parametrize("path", NAMES)
def test_a_name_imports_and_takes_its_arguments(path):
    thing = pkgutil.resolve_name(path)
    if NAMES[path] is None:
        return
    positional, keywords = (part.split() for part in NAMES[path].split("*"))
    signature = inspect.signature(thing)
    by_name = signature.bind(**{name: name for name in positional + keywords})
    by_place = signature.bind(*positional, **{name: name for name in keywords})
    assert by_place.arguments == by_name.arguments


@pytest.mark.parametrize("name", PACKAGES)
def test_a_package_is_an_attribute_and_lists_its_names(name):
    prefix = f"keras_pae.{name}:"
    released = {path.removeprefix(prefix).split(".")[0] for path in NAMES if path.startswith(prefix)}
    assert name in dir(kp)
    assert released and released <= set(getattr(kp, name).__all__)


@pytest.mark.parametrize(
    "name", ["keras_pae.__main__", "keras_pae.tuning.__main__", "keras_pae.export.serve"]
)
def test_a_module_can_be_run(name):
    assert find_spec(name) is not None


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_command_has_its_flags(command, capsys, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    listed = re.findall(r"(?<![\w-])--?[a-z][\w-]*", capsys.readouterr().out)
    assert set(INTERFACE["flags"][command].split()) <= set(listed)
