import math
from dataclasses import replace

import timbre_torch as tt
from tests.contract.case import Case, as_envelopes


class WithPlanes(Case):
    def named(self, planes):
        return {"output": planes[..., 0, :, :], "depth": planes[..., 1:, :, :]}


LOG = Case(
    "Cochleagram",
    tt.Cochleagram,
    gain={"output": math.log(10) / 10},  # for each dB
    options={"n_channels": 40},
    bad_options={
        "n_channels": 1,
        "frame_rate": 0,
        "compression": "db",
        "floor": 0,
        "exponent": 0.3,
        "pcen": {"gain": 1},
        "min_frequency": 0,
        "max_frequency": 20,
        "filter_scale": 0,
        "window": 10,
        "modulation_rates": [4],
    },
    levels=("output",),
    floor=1e-7,
    has_frame_at_end=True,
)
COMPRESSED = replace(LOG, bad_options={"exponent": 2}, levels=())
CASES = [
    LOG,
    replace(
        COMPRESSED,
        name="Cochleagram(power)",
        options={"n_channels": 12, "compression": "power", "exponent": 0.3},
        gain={"output": 0.6},
    ),
    WithPlanes(
        "Cochleagram(pcen)",
        tt.Cochleagram,
        gain={"output": 0, "depth": 0},
        options={
            "n_channels": 40,
            "compression": "pcen",
            "pcen": {"gain": 1},
            "modulation_rates": [80],
        },
        bad_options={"pcen": {"alpha": 1}},
        framed=("output", "depth"),
        floor=1e-11,
        has_frame_at_end=True,
    ),
    Case(
        "PCEN",
        tt.PCEN,
        gain={"output": 0},
        options={"gain": 1, "time_constant": 0.01, "floor": 1e-20},
        bad_options={"n_channels": 0, "time_constant": 0, "gain": 2, "bias": 0, "exponent": 0},
        feed=as_envelopes,
        rate=4410,
        bad_rates=(0, -1, float("inf"), "100"),
    ),
]
