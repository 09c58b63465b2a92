"""The programs to record. A new public layer needs a row here before its release is recorded."""

from tests.release.case import Case

FORWARD = {"forward": "layer(sounds, lengths)"}
FRAMES = {"frame_lengths": "layer.frame_lengths(lengths)", "frame_times": "layer.frame_times(999)"}
FRAMED = {**FORWARD, **FRAMES}
SUMMARY = {"summary": "columns(layer.summary_names, layer.summary(sounds, lengths))"}
RESPONSE = {"response": "layer.frequency_response(layer.center_frequencies * 1.03)"}
POWER = {"power": "layer(sounds, lengths, power=True)"}
ON_CHANNELS = {"forward": "layer(channels, channel_lengths)"}
ON_ENVELOPES = {"forward": "layer(channels.abs(), channel_lengths)"}

# Narrow ranges keep the saved layers small.
BAND = "min_frequency=200, max_frequency=2000"
PITCH = "min_frequency=220, max_frequency=450"
CENTERS = "center_frequencies=[700, 790, 890, 1000, 1120, 1250]"
DISTANCES = (
    "tt.CorrelationDistances([6.3, 5.4, 4.6, 3.3, 2.5, 1.8], [2.4, 2.4, 1.7, 1.6, 1.4, 1.3], "
    "[1.5] * 6)"
)
MATLAB = "conventions='matlab'"
PAPER = "preset='paper'"
NARROW_SETS = (
    f"options=dict(auditory=dict({BAND}), toolbox=dict({PITCH}), "
    f"tract=dict(channels=24, {BAND}), mps=dict(segment=0.5))"
)


def _saved(name: str, arguments: str, calls: dict[str, str]) -> Case:
    return Case(name, name.partition("(")[0], arguments, calls)


def _features(name: str, rate: int, options: str = "") -> Case:
    suffix = f"{rate // 1000}k"
    call = f"columns(layer.names, layer(sounds_{suffix}, lengths_{suffix}))"
    return Case(name, "TimbreFeatures", f"{rate}{options}", {"forward": call}, is_saved=False)


def _descriptors(name: str, layer: str, arguments: str, descriptors: dict[str, str]) -> Case:
    calls = {
        descriptor: f"tt.toolbox.{descriptor}({given})"
        for given, names in descriptors.items()
        for descriptor in names.split()
    }
    return Case(name, layer, arguments, calls, is_saved=False)


CASES = [
    _features("features(44k)", 44100),
    _features("features(16k)", 16000),
    _features(
        "features(matlab)", 44100, f", sets=['toolbox'], options={{'toolbox': dict({MATLAB})}}"
    ),
    _features(
        "features(paper)", 16000, f", sets=['auditory'], options={{'auditory': dict({PAPER})}}"
    ),
    _features("features(calibrated)", 16000, ", sets=['auditory'], full_scale_db=100"),
    _saved(
        "TimbreFeatures",
        f"8000, {NARROW_SETS}",
        {"forward": "columns(layer.names, layer(sounds, lengths))"},
    ),
    _saved("ERBletFilterbank", f"8000, {BAND}", {**FRAMED, **RESPONSE}),
    _saved("HilbertEnvelope", "8000, frame_rate=4410", {**ON_CHANNELS, **FRAMES}),
    _saved("LateralInhibition", "strength=0.8", ON_ENVELOPES),
    _saved("ModulationFilterbank", "4410", {**ON_ENVELOPES, **FRAMES, **RESPONSE}),
    _saved("Roughness", f"4410, {CENTERS}", {**ON_ENVELOPES, **FRAMES}),
    _saved("Roughness(paper)", f"4410, {CENTERS}, {PAPER}", ON_ENVELOPES),
    _saved(
        "AuditoryModel",
        f"8000, {BAND}",
        {**FRAMED, **SUMMARY, "envelopes": "layer.envelopes(sounds, lengths)"},
    ),
    _saved("AuditoryModel(paper)", f"8000, {BAND}, {PAPER}, full_scale_db=94", FORWARD),
    _saved("AuditorySpectrogram", f"8000, {BAND}", FRAMED),
    *(
        _saved(f"{layer}{suffix}", f"8000{option}", FRAMED)
        for layer in (
            "TemporalEnvelope",
            "FramedSignal",
            "STFTSpectrogram",
            "ERBSpectrogram",
            "GammatoneSpectrogram",
        )
        for suffix, option in (("", ""), ("(matlab)", f", {MATLAB}"))
    ),
    _saved("SwipePitch", f"8000, {PITCH}", FRAMED),
    _saved("HarmonicPartials", f"8000, partials=8, {PITCH}", FRAMED),
    _saved("TimbreToolbox", f"8000, {PITCH}", FORWARD),
    _saved("TimbreToolbox(matlab)", f"8000, {PITCH}, {MATLAB}", FORWARD),
    _saved("CQT", f"8000, {BAND}", {**FRAMED, **POWER}),
    _saved("CQTDeconvolution", "refine=False", ON_ENVELOPES),
    _saved("CQTDeconvolution(refine)", "refine=True", ON_ENVELOPES),
    _saved("CQTSEC", "8000", {**FRAMED, **SUMMARY}),
    _saved(
        "GammachirpFilterbank",
        f"8000, channels=24, {BAND}",
        {**FRAMED, **POWER, **RESPONSE, "distances": "layer.correlation_distances()"},
    ),
    _saved("CenterSurround", DISTANCES, ON_CHANNELS),
    _saved("TractAverage", DISTANCES, {"forward": "layer((channels, -channels), channel_lengths)"}),
    _saved("TractFeatures", f"8000, channels=24, {BAND}", {**FRAMED, **SUMMARY}),
    _saved("ModulationPowerSpectrum", "8000, segment=0.5", {**SUMMARY, **FORWARD}),
    # Each iteration amplifies rounding errors.
    _saved(
        "ModulationFilter",
        "8000, bubble=tt.Bubble(4, 20), iterations=2, segment=0.5",
        {
            **FRAMED,
            "spectrogram": "layer.spectrogram(sounds, lengths)",
            "resynthesize": "layer.resynthesize(sounds, lengths)",
        },
    ),
    _saved(
        "TimbreDistance",
        "8000",
        {
            "forward": "layer(sounds, sounds[0].flip(-1), lengths_a=lengths)",
            "components": "layer.components(sounds, sounds[0].flip(-1), lengths_a=lengths)",
        },
    ),
    Case(
        "TimbreDistance(44k)",
        "TimbreDistance",
        "44100",
        {"pairwise": "layer.pairwise(sounds_44k, lengths_a=lengths_44k)"},
        is_saved=False,
    ),
    _descriptors(
        "toolbox(spectral)",
        "STFTSpectrogram",
        "8000",
        {
            "layer(sounds[0]), layer.frequencies": (
                "centroid spread skewness kurtosis slope rolloff"
            ),
            "layer(sounds[0])": "crest decrease energy flatness variation median iqr",
        },
    ),
    _descriptors(
        "toolbox(temporal)",
        "TemporalEnvelope",
        "16000",
        {
            "layer(sounds_16k), layer.frame_rate, layer.frame_lengths(lengths_16k)": (
                "attack attack_slope decay decrease_slope effective_duration log_attack_time "
                "modulation_amplitude modulation_frequency release temporal_centroid"
            )
        },
    ),
    _descriptors(
        "toolbox(waveform)",
        "FramedSignal",
        "8000",
        {"layer(sounds[0])": "autocorrelation rms", "layer(sounds[0]), 8000": "zero_crossing_rate"},
    ),
    _descriptors(
        "toolbox(harmonic)",
        "HarmonicPartials",
        f"8000, partials=8, {PITCH}",
        {
            "layer(sounds[0]).amplitudes": "deviation harmonic_energy odd_even_ratio tristimulus",
            "(found := layer(sounds[0])).amplitudes, found.energy": "noise_energy noisiness",
            "*layer(sounds[0])[:3]": "inharmonicity",
        },
    ),
]
