"""The default weights, as scripts/fit_distance.py prints them, in the format of users' files."""

SHIPPED = {
    "format": "timbre-torch distance weights",
    "version": 1,
    "weights": {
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
    },
}
