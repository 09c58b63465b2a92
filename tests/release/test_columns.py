"""The default columns stay, in order, and a pattern selects what it did."""

import json

import timbre_torch as tt
from tests.release.record import every_release
from timbre_torch.cli.main import main


@every_release
def test_the_columns_keep_their_order_and_units(record):
    layer, units = tt.TimbreFeatures(8000), record.read("columns.json")
    assert list(layer.names) == list(units)
    assert [(feature.name, feature.unit) for feature in layer.descriptions] == list(units.items())


@every_release
def test_a_pattern_selects_what_it_did(record):
    for pattern, names in json.loads(record.samples["selections.json"]).items():
        assert list(tt.TimbreFeatures(8000, features=[pattern]).names) == names, pattern


@every_release
def test_the_command_lists_the_columns(record, capsys):
    assert main(["features"]) == 0
    rows = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert [(name, unit) for name, unit, _ in rows] == list(record.read("columns.json").items())
