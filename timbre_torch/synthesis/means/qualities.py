"""Which means fit which feature, and the plain measure that must bear a result out."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from typing import NamedTuple

from torch import Tensor

from timbre_torch.synthesis.means.base import Means
from timbre_torch.synthesis.means.envelope import (
    FineRamp,
    Foot,
    Ramp,
    Stretch,
    WholeStretch,
    plain_rise,
)
from timbre_torch.synthesis.means.modulation import (
    Flutter,
    Modulation,
    OwnModulation,
    SlowerModulation,
    Tremolo,
)
from timbre_torch.synthesis.means.noise import Noise, OtherNoise, plain_noise
from timbre_torch.synthesis.means.partials import (
    LowestStiffness,
    LowStiffness,
    MiddleStiffness,
    Stiffness,
    Transposition,
)
from timbre_torch.synthesis.means.tilt import FollowingTilt, Tilt, plain_centroid, power_centroid


class Witness(NamedTuple):
    """A plain measure, whose logarithm must move about as far as the feature's."""

    label: str
    measure: Callable[[Tensor, float], float]
    least: float
    """As a share of the feature's change, like the next."""
    most: float = math.inf


class Quality(NamedTuple):
    kind: str
    """A key of `KINDS`. Features of one kind share one amount."""
    witnesses: tuple[Witness, ...] = ()
    scale: Callable[[float], float] = float
    """From the feature's value to a positive one that is in proportion to the quality."""
    sign: int = 1
    """-1 for a feature that falls as the amount rises."""


GAIN, NONE = "gain", "none"
# In the order in which they act. Of each kind's means, the first that serves is taken.
KINDS: dict[str, tuple[type[Means], ...]] = {
    "pitch": (Transposition,),
    "partials": (Stiffness, MiddleStiffness, LowStiffness, LowestStiffness),
    "noise": (Noise, OtherNoise),
    "tilt": (Tilt, FollowingTilt),
    "modulation": (Modulation, SlowerModulation, OwnModulation),
    "flutter": (Flutter,),
    "tremolo": (Tremolo,),
    "envelope": (Stretch, WholeStretch, Ramp, FineRamp),
    "foot": (Foot,),
}
# The kind that fills the gap where a feature jumps under another.
FINER = {"envelope": "foot"}
CHOICES = (*(kind for kind in KINDS if kind not in FINER.values()), GAIN)

_BRIGHTNESS = Witness("the centroid of the sound's loud part", plain_centroid, 0.5)
_POWER = Witness("the centroid of the whole sound's power", power_centroid, 0.5)
_RISE = Witness("the envelope's rise from 10 to 90 %", plain_rise, 0.6, 1.8)
# A sharp onset with a late swell reads as a slow attack. A shorter fade-in would be no quicker.
_ONSET = Witness("the envelope's rise from 10 to 50 %", partial(plain_rise, top=0.5), -0.25)
_FLOOR = Witness("the noise between the partials", plain_noise, 0.3)

# Only a trick of the gain could move how much these waver.
_UNFIT = Quality(NONE)


def _share(logarithm: float) -> float:
    return math.exp(min(logarithm, 1))


# The first pattern that matches counts. "[is]*" is iqr or std, and "me*" median or mean.
_QUALITIES = {
    "*harmonic.f0.[is]*": _UNFIT,
    "*inharmonicity.[is]*": _UNFIT,
    "*harmonic.nois*.[is]*": _UNFIT,
    "*harmonic.vibrato_*": _UNFIT,
    "*harmonic.f0.*": Quality("pitch"),
    "*inharmonicity*": Quality("partials"),
    "*harmonic.nois*": Quality("noise", (_FLOOR,)),
    "*noisiness*": Quality("noise", (_FLOOR,), _share),
    "*tonality*": Quality("noise", (_FLOOR,), lambda value: 1 - _share(value), -1),
    "*stft_power.centroid.me*": Quality("tilt", (_BRIGHTNESS, _POWER)),
    "*.centroid.me*": Quality("tilt", (_BRIGHTNESS,)),
    "*spectral_centroid": Quality("tilt", (_BRIGHTNESS,)),
    "*sharpness": Quality("tilt", (_BRIGHTNESS,)),
    "*roughness": Quality("modulation"),
    "*flutter": Quality("flutter"),
    "*fluctuation_strength": Quality("tremolo"),
    "*envelope.log_attack_time": Quality("envelope", (_RISE, _ONSET), partial(pow, 10)),
    # The auditory model's envelope is slow, so a quick rise must change far more than it reads.
    "*log_attack_time": Quality(
        "envelope", (_RISE._replace(most=math.inf), _ONSET), partial(pow, 10)
    ),
    "*attack": Quality("envelope", (_RISE, _ONSET)),
}


def choose(
    names: Sequence[str], held: Collection[str], means: Mapping[str, str]
) -> dict[str, Quality]:
    """The quality of each feature that is not left to the gain. `means` overrules the names."""
    chosen: dict[str, Quality] = {}
    for name in names:
        quality = next((x for pattern, x in _QUALITIES.items() if fnmatchcase(name, pattern)), None)
        if name in means and (quality is None or quality.kind != means[name]):
            quality = None if means[name] == GAIN else Quality(means[name])
        if quality is None or (quality is _UNFIT and name in held):
            continue
        # One slope cannot set two measures of brightness, but the gain can, and as truly.
        if quality.kind != "tilt" or all(other.kind != "tilt" for other in chosen.values()):
            chosen[name] = quality
    return chosen
