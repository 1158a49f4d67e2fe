"""Prints `interface.json`: what programs written for a release may call.

cd A_CHECKOUT_OF_THE_RELEASE && PYTHONPATH=. python PATH/TO/write_interface.py
"""

import argparse
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

from keras_pae import cli

MODULES = (
    "analysis data evaluation export export.serve flows layers losses lpv model report runs surrogates "
    "training tuning"
)
MANUAL = "".join(path.read_text() for path in [Path("README.md"), *Path("docs").glob("*.md")])
OTHER_PATHS = [
    "keras_pae:__version__",
    "keras_pae.cli:main",
    "keras_pae.errors:DivergenceError",
    "keras_pae.errors:InputError",
]


def arguments(function: object) -> str:
    """Their names in order, with a star before those that need their keyword."""
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    return " ".join([*positional, "*", *keywords])


def describe(path: str, thing: object) -> dict[str, str | None]:
    """A function with its arguments, or a class with the methods and properties that the manual names."""
    if not callable(thing):
        return {path: None}
    if not inspect.isclass(thing):
        return {path: arguments(thing)}
    constructed = f"{thing.__name__}(" in MANUAL
    found = {path: arguments(thing) if constructed else None}
    fields = inspect.get_annotations(thing)
    own = [parent for parent in thing.__mro__ if parent.__module__.startswith("keras_pae")]
    for name in (name for parent in own for name in vars(parent)):
        if not name.startswith("_") and name not in fields and re.search(rf"[.`]{name}\b", MANUAL):
            member = getattr(thing, name)
            found[f"{path}.{name}"] = arguments(member) if inspect.isroutine(member) else None
    return found


def flags(command: str) -> str:
    parser = argparse.ArgumentParser(add_help=False)
    import_module(f"keras_pae.cli.{command}").add_arguments(parser)
    return " ".join(flag for action in parser._actions for flag in action.option_strings)


if __name__ == "__main__":
    names = dict.fromkeys(OTHER_PATHS)
    for module in map(import_module, ["keras_pae", *(f"keras_pae.{name}" for name in MODULES.split())]):
        for name in module.__all__:
            names |= describe(f"{module.__name__}:{name}", getattr(module, name))
    print(
        json.dumps({"names": names, "flags": {command: flags(command) for command in cli.COMMANDS}}, indent=1)
    )
