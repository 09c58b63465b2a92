import pytest
import torch

from tests.contract.layers import CASES
from tests.corpus.helpers import command
from timbre_torch.cli.checking import subjects
from timbre_torch.core.analyser import Analyser
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.dsp.decisions import with_gradient

SMALL = ["--device", "cpu", "--sample-rate", 8000, "--batch", 1, "--seconds", 0.05]


def test_every_analyser_is_a_subject():
    analysers = {case.layer.__name__ for case in CASES if issubclass(case.layer, Analyser)}
    assert analysers < {subject.name for subject in subjects.choose(None, 8000)}


@pytest.mark.slow
def test_the_cpu_passes(capsys):
    assert command("check", *SMALL) == 0
    rows = capsys.readouterr().out.partition("memory\n")[2].splitlines()
    assert len(rows) >= 6
    for row in rows:
        _, *numbers, _, verdict = row.split()
        assert verdict == "ok"
        assert all(float(number) >= 0 for number in numbers)


def missing_operator(_):
    raise NotImplementedError("no such operator here")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda table: table * 1.01, "CQTSEC: cqt."),
        (lambda table: table if table.requires_grad else table * 1.01, "CQTSEC: cqt."),
        (lambda table: table * torch.nan, "is off by nan"),
        (lambda table: with_gradient(table, 1.1 * table), "a gradient is off by 1.0e-01"),
        (missing_operator, "no such operator here"),
    ],
    ids=["values", "inference", "nan", "gradient", "exception"],
)
def test_a_planted_fault_is_found_and_the_others_still_run(fault, message, monkeypatch, capsys):
    def faulty(self, waveform, *arguments, **options):
        table = Analyser.summary(self, waveform, *arguments, **options)
        return fault(table) if waveform.dtype == torch.float32 else table

    monkeypatch.setattr(CQTSEC, "summary", faulty)
    assert command("check", *SMALL, "--sets", "cqt,mps") == 1
    printed = capsys.readouterr()
    assert [row.split()[-1] for row in printed.out.splitlines()[-2:]] == ["FAILED", "ok"]
    assert message in printed.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--device", "cuda:99"], "not present"), (["--sets", "x"], "--sets"), (["--batch", 0], "1")],
)
def test_a_bad_option_is_named(flags, message, capsys):
    assert command("check", *flags) == 2
    assert message in capsys.readouterr().err
