"""A program written against a released name, argument, default or flag keeps working.

data/released_interface.json records them. A release may add to it, by running this file, and may
never change or remove an entry.
"""

import argparse
import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import bayes_ppo as bp
from bayes_ppo import cli

RECORD = Path(__file__).parent / "data" / "released_interface.json"
PROTOCOLS = ("__getitem__", "_repr_html_", "__maketables_")


def parameters_of(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self" or parameter.name.startswith("_"):
            continue
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        described.append([parameter.name, parameter.kind.name, default])
    return described


def members_of(kind):
    """The public attributes that the package itself gives a class."""
    members = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("bayes_ppo"):
            continue
        names = list(vars(base))
        if dataclasses.is_dataclass(base):
            names += [field.name for field in dataclasses.fields(base)]
        for name in names:
            if not name.startswith("_") or name.startswith(PROTOCOLS):
                members[name] = getattr(kind, name, None)
    if kind in (bp.PO, bp.PPO):  # the rest is PyMC's own machinery
        return {"dist": kind.dist}
    return members


def python_interface():
    interface = {}
    for name in bp.__all__:
        item = getattr(bp, name)
        has_own_arguments = name not in ("PO", "PPO") and not name.endswith(("Error", "Warning"))
        interface[name] = parameters_of(item) if has_own_arguments else []
        if inspect.isclass(item):
            for member, value in members_of(item).items():
                is_method = inspect.isfunction(value) or inspect.ismethod(value)
                interface[f"{name}.{member}"] = parameters_of(value) if is_method else []
    return interface


def command_line_interface():
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    interface = {}
    for command, parser in commands.choices.items():
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                interface[f"{command} {flag}"] = {
                    "default": str(action.default),
                    "required": action.required,
                    "nargs": action.nargs,
                    "choices": list(action.choices or ()),
                }
    return interface


def assert_compatible(released, present):
    """Arguments keep their defaults and positions. Any new one is optional."""
    required = {name for name, _, default in released if default == "required"}
    present = [
        [name, kind, "required" if name in required else rest] for name, kind, rest in present
    ]
    positional = [argument for argument in released if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert present[: len(positional)] == positional
    for argument in released:
        assert argument in present
    for argument in present:
        assert argument in released or argument[2] != "required"


RELEASED = json.loads(RECORD.read_text()) if __name__ != "__main__" else {}


def test_names_arguments_and_defaults_are_kept():
    present = python_interface()
    for name, released in RELEASED["python"].items():
        assert_compatible(released, present[name])


def test_commands_and_flags_are_kept():
    present = command_line_interface()
    for flag, released in RELEASED["command line"].items():
        assert set(released["choices"]) <= set(present[flag]["choices"]), flag
        assert released | {"choices": None} == present[flag] | {"choices": None}, flag
    for flag in present.keys() - RELEASED["command line"].keys():
        is_of_a_released_command = f"{flag.split()[0]} --help" in RELEASED["command line"]
        assert not (is_of_a_released_command and present[flag]["required"]), flag


@pytest.mark.parametrize(
    "changed",
    [
        lambda by=None, *, level=0.9: None,
        lambda groups=None, *, level=0.95: None,
        lambda bins=None, by=None, *, level=0.95: None,
        lambda by=None, *, level=0.95, seed: None,
        lambda by=None: None,
    ],
)
def test_a_broken_signature_is_noticed(changed):
    released = parameters_of(lambda by=None, *, level=0.95: None)
    assert_compatible(released, parameters_of(lambda by=None, bins=5, *, level=0.95: None))
    with pytest.raises(AssertionError):
        assert_compatible(released, parameters_of(changed))


if __name__ == "__main__":
    sections = {"python": python_interface(), "command line": command_line_interface()}
    blocks = []
    for title, entries in sections.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(entries[key])}" for key in entries)
        blocks.append(f'"{title}": {{\n{lines}\n}}')
    RECORD.write_text("{" + ",\n".join(blocks) + "}\n")
