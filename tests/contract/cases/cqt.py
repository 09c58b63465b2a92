from dataclasses import replace

from tests.contract.case import Case, as_envelopes, names_of
from timbre_torch.cqt.coefficients import CQTSEC
from timbre_torch.cqt.deconvolution import CQTDeconvolution
from timbre_torch.cqt.transform import CQT

BANK_OPTIONS = {
    "hop": 0,
    "min_frequency": 0,
    "max_frequency": 5,
    "bins_per_octave": 12.5,
    "filter_scale": 0,
}
SPLIT_OPTIONS = {"refine": "yes", "floor_db": 80}
DECONVOLUTION = Case(
    "CQTDeconvolution",
    CQTDeconvolution,
    gain={"envelope": 1, "pitch": 0},
    bad_options=SPLIT_OPTIONS,
    feed=as_envelopes,
    framed=("envelope", "pitch"),
    rate=4410,
    takes_rate=False,
)
MODEL = Case(
    "CQTSEC",
    CQTSEC,
    gain={"coefficients": 2, "envelope": 2, "pitch": 0},
    bad_options={**BANK_OPTIONS, **SPLIT_OPTIONS, "coefficients": 500},
    framed=("coefficients", "envelope", "pitch"),
    needs_whole_item="`floor_db` counts from the item's strongest frame",
)
CASES = [
    Case("CQT", CQT, gain={"output": 1}, bad_options=BANK_OPTIONS),
    DECONVOLUTION,
    replace(DECONVOLUTION, name="CQTDeconvolution(refine)", options={"refine": True}),
    MODEL,
    replace(
        MODEL,
        name="CQTSEC.summary",
        method="summary",
        gain={"output": 0},
        framed=(),
        features=names_of(CQTSEC.summary_features),
    ),
]
