"""Matrices of ratings, as people save them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import squareform

from timbre_torch.studies.data.rating_files import read_ratings

SOUNDS = [Path("set", f"{name}.wav") for name in "abcd"]
MATRIX = squareform([1.5, 2, 3, 4, 5, 6])
FULL = ",a,b,c,d\na,0,1.5,2,3\nb,1.5,0,4,5\nc,2,4,0,6\nd,3,5,6,0\n"
NAMED = {
    "full": FULL,
    "a corner": "sound" + FULL,
    "no corner": FULL[1:].replace(",", " "),
    "semicolons": "sep=;\n" + FULL.replace(",", ";").replace(".", ","),
    "tabs": FULL.replace(",", "\t").replace("\n", "\r\n"),
    "a title and a note": f"Mean ratings,,,,\nListeners,all\n,,,,\n{FULL}\nsee the log\n",
    "a column of notes": FULL.replace(",d\n", ",d,notes\n").replace(",5\n", ",5,checked\n"),
    "a margin": "".join(f",{line},\n" for line in FULL.splitlines()),
    "lower": ",a,b,c,d\na,0\nb,1.5,0\nc,2,4,0\nd,3,5,6,0",
    "lower without a diagonal": ",a,b,c\nb,1.5,,\nc,2,4,\nd,3,5,6",
    "upper with dashes": ",a,b,c,d\na,-,1.5,2,3\nb,,-,4,5\nc,,,-,6\nd,,,,-",
    "upper without a diagonal": ",b,c,d\na,1.5,2,3\nb,NA,4,5\nc,NA,NA,6",
    "upper at the margin": "a b c d\na 0 1.5 2 3\nb 0 4 5\nc 0 6\nd 0",
    "upper over zeros": ",a,b,c,d\na,0,1.5,2,3\nb,0,0,4,5\nc,0,0,0,6\nd,0,0,0,0",
    "unequal triangles": FULL.replace("a,0,1.5", "a,0,1").replace("b,1.5", "b,2"),
    "other orders": ",d,a,c,b\nb,5,1.5,4,0\na,3,0,2,1.5\nd,0,3,6,5\nc,6,2,0,4",
    "suffixes on the columns alone": (
        ",d.wav,a.wav,c.wav,b.wav\na,3,0,2,1.5\nb,5,1.5,4,0\nc,6,2,0,4\nd,0,3,6,5"
    ),
    "three decimals": FULL.replace("1.5", "1.500"),
    "column names only": "b,a,c,d\n0,1.5,4,5\n1.5,0,2,3\n4,2,0,6\n5,3,6,0",
    "row names only": "a\nb,1.5\nc,2,4\nd,3,5,6",
    "other spellings": FULL.replace("a", "A.AIFF").replace("b", "set\\b.wav"),
}
NAMELESS = {
    "full": "0,1.5,2,3\n1.5,0,4,5\n2,4,0,6\n3,5,6,0",
    "lower": "1,5\n2;4\n3;5;6",
    "upper": ",1.5,2,3\n,,4,5\n,,,6\n,,,",
    "upper at the margin": "1.5 2 3\n4 5\n6",
    "savetxt": "\n".join(" ".join(f"{cell:.18e}" for cell in row) for row in np.triu(MATRIX)),
    "counted": FULL.translate(str.maketrans("abcd", "1234")),
    "counted columns": "0,1,2,3\n0,1.5,2,3\n1.5,0,4,5\n2,4,0,6\n3,5,6,0",
}


@pytest.fixture
def read(tmp_path):
    def read(text, sounds=SOUNDS, encoding="utf-8"):
        (tmp_path / "ratings.csv").write_bytes(text.encode(encoding))
        return read_ratings(tmp_path / "ratings.csv", sounds)

    return read


@pytest.mark.parametrize("form", NAMED)
def test_each_form_gives_the_same_matrix(read, form):
    sounds, matrix, absent = read(NAMED[form])
    assert (sounds, matrix.tolist(), absent) == ([0, 1, 2, 3], MATRIX.tolist(), [])


@pytest.mark.parametrize("form", NAMELESS)
def test_without_names_it_tells_the_order_that_it_takes(read, form):
    with pytest.warns(UserWarning, match="a.wav, b.wav, c.wav, d.wav"):
        assert read(NAMELESS[form]).matrix.tolist() == MATRIX.tolist()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1251"])
def test_the_encoding_is_found(read, encoding):
    sounds = [*SOUNDS[:3], Path("гобой.wav")]
    assert read(FULL.replace("d", "гобой"), sounds, encoding).sounds == [0, 1, 2, 3]


@pytest.mark.parametrize("row", ["l'e\u0301cho", "l\u2019\xe9cho"])
def test_a_row_may_have_other_accents_or_apostrophes_than_its_column(read, row):
    text = f",a,b,c,l'\xe9cho\na,0\nb,1.5,0\nc,2,4,0\n{row},3,5,6,0"
    _, matrix, absent = read(text, [*SOUNDS[:3], Path("l'\xe9cho.wav")])
    assert (matrix.tolist(), absent) == (MATRIX.tolist(), [])


def test_numbers_name_the_files_that_are_called_so(read):
    sounds = [Path(f"{name}.wav") for name in (10, 11, 8, 9)]
    text = FULL.translate(str.maketrans({"a": "8", "b": "9", "c": "10", "d": "11"}))
    order = [2, 3, 0, 1]
    assert read(text, sounds).matrix.tolist() == MATRIX[np.ix_(order, order)].tolist()


def test_only_the_sounds_that_are_both_there_and_rated_are_kept(read):
    sounds, matrix, absent = read(FULL, [Path("e.wav"), *SOUNDS[1:]])
    assert (sounds, matrix.tolist(), absent) == ([1, 2, 3], MATRIX[1:, 1:].tolist(), ["a"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no matrix"),
        (FULL.replace(",4,", ",,"), "the pair 'b' and 'c' has no rating"),
        (FULL.replace("c,2,4", "c,2,-1"), "the pair 'b' and 'c' has a rating below 0"),
        (FULL.replace("c,2,4", "c,2,4o"), "line 4 has '4o'"),
        (FULL.replace(",0", ",9"), "similarities"),
        (FULL.replace("d", "c"), "names 'c' twice"),
        (FULL.replace("d", "c.wav"), "are one sound"),
        (FULL.translate(str.maketrans("abcd", "pqrs")), "no file is called 'p'"),
        (FULL.replace(",", ";").replace(";6", ";1,006"), "another decimal mark"),
        ('a\nb,450\nc,600,"1,325"\nd,520,200,150', "line 3 has 1,325, .* a thousands mark"),
        ("a\nb;450\nc;600;1.325\nd;520;200;150", "line 3 has 1.325, .* a thousands mark"),
        (NAMED["lower"].replace("\nd", "\ne"), "no rating; also, no file is called 'e'"),
        (FULL.replace("\na", "\na\0"), "it is not text; save the matrix as CSV"),
        ("0,1,2\n1,0,3\n2,3,0", "3 rows and 3 columns of ratings for 4 sounds"),
        ("0\n1,0\n2,3,0", "3 rows and 3 columns of ratings for 4 sounds"),
        ("5\n1,6\n2,3,4\n4,2,1,3", "a triangle for 5 sounds"),
    ],
)
def test_a_fault_is_named(read, text, message):
    with pytest.raises(ValueError, match=f"ratings.csv: .*{message}"):
        read(text)


def test_a_name_that_fits_two_sounds_is_refused(read):
    with pytest.raises(ValueError, match="'a' fits 2 of the sounds"):
        read(FULL, [*SOUNDS, Path("other/a.wav")])
