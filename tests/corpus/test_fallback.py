"""An accelerator that runs out of memory. The meta device stands in for it."""

import pytest
import soundfile
import torch

import timbre_torch as tt
from tests.corpus.helpers import CHEAP, assert_rows_are, make_corpus
from timbre_torch.corpus.running.worker import Worker
from timbre_torch.ops.running.plans import shares_plans


@pytest.fixture
def fail_with(monkeypatch):
    start, forward = Worker.__init__, tt.TimbreFeatures.forward

    def install(message):
        devices = iter(["meta", "cpu"])

        def failing(self, waveform, lengths=None):
            assert shares_plans() == waveform.is_meta
            if waveform.is_meta:
                raise RuntimeError(message)
            return forward(self, waveform, lengths)

        monkeypatch.setattr(tt.TimbreFeatures, "forward", failing)
        monkeypatch.setattr(
            Worker,
            "__init__",
            lambda self, given, _: start(self, given, torch.device(next(devices))),
        )

    return install


@pytest.mark.parametrize(
    "message",
    ["CUDA out of memory", "cuFFT error: CUFFT_INTERNAL_ERROR", "Invalid buffer size: 9.5 GiB"],
)
def test_the_cpu_takes_what_does_not_fit(tmp_path, fail_with, message):
    corpus = make_corpus(tmp_path, 3)
    fail_with(message)
    with pytest.warns(UserWarning, match="do not fit in meta memory, so the CPU analysed it"):
        result = tt.extract(corpus, **CHEAP)
    assert not result.failures
    assert_rows_are(result.table, [soundfile.read(path)[0] for path in sorted(corpus.iterdir())])


def test_another_error_is_not_taken_for_a_lack_of_memory(tmp_path, fail_with):
    fail_with("cuFFT error: CUFFT_INVALID_SIZE")
    with pytest.raises(RuntimeError, match="CUFFT_INVALID_SIZE"):
        tt.extract(make_corpus(tmp_path, 1), **CHEAP)
