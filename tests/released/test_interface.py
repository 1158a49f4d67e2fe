"""Every name, argument and flag of each release is still there."""

import inspect
import json
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import keras_pae as kp
from keras_pae.cli import main

INTERFACES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("files/*/interface.json")]
NAMES = sorted({entry for interface in INTERFACES for entry in interface["names"].items()}, key=str)
FLAGS = sorted({entry for interface in INTERFACES for entry in interface["flags"].items()})
PACKAGES = "analysis data evaluation export flows layers losses lpv report surrogates training tuning".split()  # noqa: SIM905


@pytest.fixture(autouse=True)
def in_a_copy():
    """These tests open no stored file."""


@pytest.mark.parametrize(("path", "arguments"), NAMES)
def test_a_name_imports_and_takes_its_arguments(path, arguments):
    thing = pkgutil.resolve_name(path)
    if arguments is None:
        return
    positional, keywords = (part.split() for part in arguments.split("*"))
    signature = inspect.signature(thing)
    by_name = signature.bind(**{name: name for name in positional + keywords})
    by_place = signature.bind(*positional, **{name: name for name in keywords})
    assert by_place.arguments == by_name.arguments


@pytest.mark.parametrize("name", PACKAGES)
def test_a_package_is_an_attribute_and_lists_its_names(name):
    prefix = f"keras_pae.{name}:"
    released = {path.removeprefix(prefix).split(".")[0] for path, _ in NAMES if path.startswith(prefix)}
    assert name in dir(kp)
    assert released and released <= set(getattr(kp, name).__all__)


@pytest.mark.parametrize(
    "name", ["keras_pae.__main__", "keras_pae.tuning.__main__", "keras_pae.export.serve"]
)
def test_a_module_can_be_run(name):
    assert find_spec(name) is not None


@pytest.mark.parametrize(("command", "flags"), FLAGS)
def test_a_command_has_its_flags(command, flags, capsys, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    listed = re.findall(r"(?<![\w-])--?[a-z][\w-]*", capsys.readouterr().out)
    assert set(flags.split()) <= set(listed)
