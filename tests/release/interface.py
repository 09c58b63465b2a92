"""Describing signatures and flags, and telling which changes would break a program."""

import argparse
import inspect
from contextlib import suppress
from unittest import mock

from timbre_torch.cli.main import main

_BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def parameters_of(function):
    """Rows of name, kind, and the default's repr or None."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def broken_parameters(released, present):
    by_name = {name: (place, *rest) for place, (name, *rest) in enumerate(present)}
    for old_place, (name, old_kind, old_default) in enumerate(released):
        if name not in by_name:
            yield f"has lost the argument {name}"
            continue
        place, kind, default = by_name.pop(name)
        if kind != old_kind and (kind != "POSITIONAL_OR_KEYWORD" or old_kind.startswith("VAR")):
            yield f"takes {name} as {kind}, not {old_kind}"
        elif old_kind in _BY_POSITION and place != old_place:
            yield f"takes {name} in place {place}, not {old_place}"
        if old_default is not None and default != old_default:
            yield f"has {name}={default}, not {old_default}"
    for name, (_, kind, default) in by_name.items():
        if default is None and not kind.startswith("VAR"):
            yield f"needs the new argument {name}"


def command_line():
    """Each command, and each of its flags and numbered positional arguments."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with suppress(SystemExit):
            main([])
    return dict(_arguments(parse.call_args.args[0], "timbre-torch"))


def _arguments(parser, command):
    positionals = [action for action in parser._actions if not action.option_strings]
    for action in parser._actions:
        for name in action.option_strings or [f"#{positionals.index(action) + 1}"]:
            yield f"{command} {name}", _described(action)
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _arguments(inner, f"{command} {name}")


def _described(action):
    return {
        "default": repr(action.default),
        "nargs": action.nargs,
        "adds_up": isinstance(action, argparse._AppendAction),
        "required": action.required,
        "choices": None if action.choices is None else list(action.choices),
    }


def broken_flags(released, present):
    for flag, old in released.items():
        if (new := present.get(flag)) is None:
            yield f"{flag} is gone"
            continue
        for key in ("default", "nargs", "adds_up"):
            if new[key] != old[key]:
                yield f"{flag} has {key} {new[key]}, not {old[key]}"
        if new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
            yield f"{flag} takes only {new['choices']}"
    commands = {flag.rpartition(" ")[0] for flag in released}
    for flag, new in present.items():
        was_required = flag in released and released[flag]["required"]
        if new["required"] and not was_required and flag.rpartition(" ")[0] in commands:
            yield f"{flag} has become required"
