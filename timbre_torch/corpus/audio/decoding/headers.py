"""Telling a container by its first bytes."""

import re

HEAD_BYTES = 40

# Each is long enough not to turn up by chance among gigabytes of samples.
SIGNATURES = {
    "wav": rb"R(?:IFF|IFX|F64)....WAVE|BW64....WAVE",
    "aiff": rb"FORM....AIF[FC]",
    "w64": rb"riff\.\x91\xcf\x11",
    "caf": rb"caff\0\x01\0\0",
    "au": rb"\.snd\0\0......\0\0\0[\x01-\x1b]",
    "nist": rb"NIST_1A\n",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "ogg": rb"OggS\0\x02\0{8}",
    "mp4": rb"\0\0..ftyp[ -~]{3}",
    "matroska": rb"\x1aE\xdf\xa3.{1,8}B[\x82\x86\xf7]",
    "asf": rb"0&\xb2u\x8ef\xcf\x11\xa6\xd9",
    "flv": rb"FLV\x01[\x01\x04\x05]\0\0\0\x09",
    "avi": rb"RIFF....AVI LIST",
    # The block that holds the first channel's first sample.
    "wavpack": rb"wvpk.{4}[\x02-\x10]\x04.{6}\0{4}(?!\0{4}).{5}[\x08-\x0f\x18-\x1f]",
    "tta": rb"TTA1[\x01\x02]\0.\0",
    "ape": rb"MAC .[\x0e\x0f]\0\0\x34\0",
    "amr": rb"#!AMR(?:-WB)?\n",
}
ANY_SIGNATURE = b"|".join(SIGNATURES.values())
_CONTAINER = re.compile(
    b"|".join(b"(?P<%s>%s)" % (name.encode(), one) for name, one in SIGNATURES.items()), re.DOTALL
)
MPEG_FRAME = rb"\xff[\xe2-\xe7\xf0-\xff]"  # of MP3 and its kin, or of AAC

# MP3 is left to FFmpeg, because libsndfile stops at a length that it has guessed.
_SNDFILE = (
    rb"(RIFF|RIFX|RF64|BW64)....WAVE|FORM....AIF|riff\.\x91|caff\0|fLaC|OggS\0|\.snd\0|NIST_1A"
)
_OTHERS = rb"ID3[\x02-\x04]\0|\xff[\xe3\xf3\xfb]|....ftypM4[AB]|wvpk|#!AMR"
_PLAYLIST = rb"(\xef\xbb\xbf)?\s*(ffconcat|#EXTM3U|\[playlist\])"


def container_of(head: bytes) -> str | None:
    return match.lastgroup if (match := _CONTAINER.match(head)) else None


def looks_like_audio(head: bytes) -> bool:
    return re.match(_SNDFILE + b"|" + _OTHERS, head, re.DOTALL) is not None


def suits_libsndfile(head: bytes) -> bool:
    return re.match(_SNDFILE, head, re.DOTALL) is not None


def is_playlist(head: bytes) -> bool:
    return re.match(_PLAYLIST, head) is not None
