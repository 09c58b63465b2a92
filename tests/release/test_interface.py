"""A program or a command line written for a release still runs. Additions are free."""

import importlib.util
import pkgutil
from functools import reduce

import pytest

import timbre_torch as tt
from tests.release.corrections import REMOVED_MODULES
from tests.release.interface import broken_flags, broken_parameters, command_line, parameters_of
from tests.release.record import every_release


def find(path):
    return reduce(getattr, path.split(".")[1:], tt)


def recorded(record, key):
    """The path of each public name that has this trait, and the trait."""
    return [(path, about[key]) for path, about in record.read("names.json").items() if key in about]


@every_release
def test_every_public_name_is_there(record):
    for path, about in record.read("names.json").items():
        owner, _, name = path.rpartition(".")
        assert hasattr(find(owner), name), path
        if about.get("is_exported"):
            assert name in find(owner).__all__, path


@every_release
def test_arguments_keep_their_names_places_and_defaults(record):
    faults = [
        f"{path} {fault}"
        for path, released in recorded(record, "parameters")
        for fault in broken_parameters(released, parameters_of(find(path)))
    ]
    assert not faults, "\n".join(faults)


@every_release
def test_named_tuples_unpack_as_they_did(record):
    for path, fields in recorded(record, "fields"):
        assert list(find(path)._fields) == fields, path


@every_release
def test_classes_keep_their_foreign_bases(record):
    for path, bases in recorded(record, "bases"):
        assert set(bases) <= {base.__name__ for base in find(path).__mro__}, path


@every_release
def test_the_module_that_defined_a_name_still_gives_it(record):
    for path, home in recorded(record, "home"):
        assert pkgutil.resolve_name(f"{home}:{path.rpartition('.')[2]}") is find(path), path


@every_release
def test_every_module_path_leads_somewhere(record):
    packages = record.read("modules.json")
    paths = [*packages, *(f"{one}.{name}" for one, names in packages.items() for name in names)]
    lost = [
        one for one in paths if one not in REMOVED_MODULES and not importlib.util.find_spec(one)
    ]
    assert not lost, f"OLD_PATHS in core/moved.py needs a row for each of {lost}"


@every_release
def test_commands_keep_their_flags(record):
    faults = list(broken_flags(record.read("flags.json"), command_line()))
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, new=0, c=2: 0, False),
        (lambda a=0, b=1, c=2, **more: 0, False),
        (lambda a, b=1, *, d=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b=1, *, new, c=2: 0, True),
    ],
)
def test_only_changes_that_break_a_call_count(changed, breaks):
    released = parameters_of(lambda a, b=1, *, c=2: 0)
    assert any(broken_parameters(released, parameters_of(changed))) == breaks
