"""The weights of the presets, as scripts/fit_distance.py prints them."""

ORCHESTRAL = {
    "brightness": 0.4481,
    "spectrum": 0.8001,
    "partials": 0.2819,
    "onset": 0.3747,
    "attack": 0.185,
    "sustain": 0.2483,
    "variation": 2.224,
    "fluctuation": 1.107,
    "roughness": 3.393,
    "tremolo": 1.33,
}
GENERAL = {
    "onset": 0.1197,
    "spectrum": 0.06961,
    "partials": 0.07278,
    "tonality": 1.185,
    "envelope": 0.2716,
    "attack": 0.3104,
    "sustain": 0.1565,
    "fluctuation": 0.2344,
}
