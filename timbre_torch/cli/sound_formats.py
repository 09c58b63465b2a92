"""The kinds of sound file that a command can write, in libsndfile's words."""

SUBTYPES = {16: "PCM_16", 24: "PCM_24", 32: "FLOAT"}
LOSSLESS = {".wav": "WAV", ".flac": "FLAC", ".aiff": "AIFF", ".aif": "AIFF", ".caf": "CAF"}
LOSSY = {".ogg": ("OGG", "VORBIS"), ".mp3": ("MP3", "MPEG_LAYER_III")}
BITS, SUFFIXES = tuple(SUBTYPES), (*LOSSLESS, *LOSSY)
