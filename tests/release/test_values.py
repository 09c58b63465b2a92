"""A layer built as a release's user built it computes what it did then."""

import pytest
import torch

from tests.release.comparison import assert_as_released, departures, is_corrected
from tests.release.record import every_case, every_release


@every_case()
@torch.no_grad()
def test_a_new_layer_gives_the_released_values(record, case):
    layer = case.build()
    assert [name for name in case.attributes if not hasattr(layer, name)] == []
    outputs = case.run(layer, record.inputs)
    assert_as_released(outputs, record.results(case), f"{record.name}/{case.name}")


@every_release
@pytest.mark.parametrize("factor", [0, 0.99, 1.01, float("nan")])
def test_no_feature_can_be_zeroed_or_off_by_one_percent(record, factor):
    # At lower rates the bands above Nyquist read zero.
    (case,) = (case for case in record.cases if case.name == "features(44k)")
    prefix, samples, spoilt = f"{record.name}/{case.name}", record.results(case), {}
    for name, sample in samples.items():
        spoilt[name] = torch.zeros(sample["shape"])
        spoilt[name][sample["at"]] = factor * torch.tensor(sample["values"])
    caught = {line.split()[0] for line in departures(spoilt, samples, prefix)}
    labels = [f"{prefix}/{name}" for name in samples]
    assert [one for one in labels if one not in caught and not is_corrected(one)] == []


@every_release
def test_every_public_layer_is_saved_in_the_record(record):
    names = record.read("names.json")
    layers = {path for path, about in names.items() if "Module" in about.get("bases", ())}
    assert layers == {f"timbre_torch.{case.layer}" for case in record.cases if case.is_saved}
