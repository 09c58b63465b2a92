"""Feeds our own parsers damaged files. A program, so that its time and memory can be capped.

python -m tests.corpus.fuzzing headers|lists FIRST_SEED COUNT FOLDER
"""

import random
import re
import resource
import signal
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from tests.corpus.containers import as_bytes, tones
from timbre_torch.corpus.audio.decoding.containers.ogg import _checksum
from timbre_torch.corpus.audio.segments import Cutting, Segment, cut_segments
from timbre_torch.corpus.inputs.entries import gather_inputs
from timbre_torch.corpus.problems import WHOLE

SECONDS_EACH, MORE_MEMORY, LONGEST_MESSAGE = 5, 1 << 30, 1500
SOUNDS = [
    *((name, "PCM_16") for name in ("WAV", "WAV BIG", "RF64", "W64", "AIFF", "CAF", "AU", "FLAC")),
    *[("WAVEX", "PCM_32"), ("OGG", "VORBIS"), ("ogg", "libopus"), ("ogg", "flac"), ("caf", "alac")],
    *[("mp3", "mp3"), ("adts", "aac"), ("mp4", "aac"), ("webm", "libopus"), ("wv", "wavpack")],
]
IN_SOUNDS = [
    *(bytes([byte]) * size for byte in (0, 255) for size in (1, 2, 4, 8)),
    *(b"\x7f\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x01\0\0\0", b"\0\0\0\x01", b"\x18\0", b"OggS\0"),
    *(b"ID3\x04\0\x10\0\0\0\x01", b"TAG", b"APETAGEX", b"LIST\0\0\0\0", b"data", b"ds64", b"fmt "),
]
LISTS = [
    "a.wav\n# a remark\né.wav\n",
    'A title\npath,start,end,label\na.wav,0.1,0:00.2,"one, two"\né.wav,,,x\n',
    "file;start;end\na.wav;0,1;1.250,5\n",
    "0.100000\t0.200000\tone\n\\\t100.0\t200.0\n0.300000\t0.300000\ttwo\n",
    "0.100000000,440,0.200000000,0.8,one\n0.400000000,220,0.100000000,0.8,\n",
    "onset,duration,label\n0.1,0.2,one\n0.5,,two\n",
    "0.1 0.2 one\n0.2 0.4 two\n0.4 0.5 three\n",
    '<?xml version="1.0"?><sv><data><model type="sparse" sampleRate="8000"/><dataset>'
    '<point frame="80" duration="800" label="one"/></dataset></data></sv>',
]
IN_LISTS = [
    *(bytes([byte]) for byte in b',;|\t\n\r" .:-e09\\/<>&\0\xff\xe9\x81'),
    *(b"path", b"start", b"end,", b"label", b"frame", b"1e999", b"nan", b"\xef\xbb\xbf", b"<a>"),
]


def damaged(draw, samples, pieces):
    data = bytearray(draw.choice(samples))
    for _ in range(draw.choice([1, 1, 2, 4])):
        near_start = min(len(data), int(draw.lognormvariate(3.5, 1.2)))
        at, piece = draw.choice([near_start, draw.randint(0, len(data))]), draw.choice(pieces)
        match draw.randrange(8):
            case 0:
                data[at : at + 1] = draw.randbytes(1)
            case 1 | 2:
                data[at : at + len(piece)] = piece
            case 3:
                data[at:at] = piece
            case 4:
                count = 20000 if draw.random() < 0.1 else 400
                data[at:at] = count * draw.choice([piece, data[at : at + 12]])
            case 5:
                del data[at : at + draw.choice([1, 4, len(data)])]
            case 6:
                data[at:] = draw.choice(samples)
            case 7:
                data += draw.choice(samples)
    return bytes(data)


def with_true_checksums(data):
    """Or no damage to an Ogg page would reach what reads its content."""
    pages = re.split(b"(?=OggS\0)", data)
    blank = [page[:22] + bytes(4) + page[26:] for page in pages[1:]]
    return pages[0] + b"".join(p[:22] + _checksum(p).to_bytes(4, "little") + p[26:] for p in blank)


def read_sound(data):
    for result in cut_segments(data, [WHOLE], Cutting("each", longest=60), 44100):
        if isinstance(result, Segment):
            assert result.samples.size
            assert np.isfinite(result.samples).all()
            yield "result"
        else:
            assert 10 < len(result.cause) < LONGEST_MESSAGE
            assert "in memory" not in result.cause
            yield "error" if result.is_failure else "warning"


def read_list(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            entries, refusal = gather_inputs(None, path, None).entries, None
        except (ValueError, FileNotFoundError) as error:
            refusal = error
    if refusal:
        assert type(refusal) in (ValueError, FileNotFoundError), refusal
        assert str(path) in str(refusal), refusal
        assert len(str(refusal)) < LONGEST_MESSAGE
    else:
        assert entries
        assert all(0 <= one.span.start < (one.span.end or np.inf) for one in entries)
    yield "error" if refusal else "result"
    assert all(len(str(one.message)) < LONGEST_MESSAGE for one in caught)


def main(kind, first, count, folder):
    for name in ("a.wav", "é.wav", "list.wav"):
        (folder / name).touch()
    sounds = [as_bytes(*one, 48000, tones(3000, 48000, 440, 660)) for one in SOUNDS]
    sounds += [sounds[0][:40] + bytes(4) + sounds[0][44:] + b"LIST\4\0\0\0INFO"]
    lists = [text.encode(code) for text in LISTS for code in ("utf-8", "utf-8", "cp1252", "utf-16")]
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, [pages * resource.getpagesize() + MORE_MEMORY] * 2)
    outcomes = Counter()
    for seed in range(first, first + count):
        print(seed, flush=True)  # the last one names the culprit
        signal.setitimer(signal.ITIMER_PROF, SECONDS_EACH)  # of processor time; it ends the program
        draw = random.Random(seed)
        if kind == "headers":
            data = damaged(draw, sounds, IN_SOUNDS)
            outcomes.update(read_sound(with_true_checksums(data) if seed % 2 else data))
        else:
            (folder / "list.txt").write_bytes(damaged(draw, lists, IN_LISTS))
            outcomes.update(read_list(folder / "list.txt"))
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(outcomes["result"], outcomes["error"])


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), Path(sys.argv[4]))
