"""From a manifest's bytes to its text."""

import codecs
import re
from contextlib import suppress

# UTF-32's mark begins like UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    "cp1252 mac_roman cp850 cp437 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp1258 cp874 "
    "cp852 cp866 iso8859_2 koi8_r cp932 gbk cp949 cp950"
)
_LONGEST_QUOTE = 200
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def quoted(text: str | None) -> str:
    """For a message, which a line of megabytes would bury."""
    if text is None or len(text) <= _LONGEST_QUOTE:
        return repr(text)
    return f"{text[:_LONGEST_QUOTE]!r}… ({len(text):,} characters)"


def readings(data: bytes, encoding: str | None, advice: str = "") -> dict[str, str]:
    """The texts that the bytes may stand for, by encoding, the likeliest first.

    There are several only for a legacy code page, which nothing in a file declares.
    For a file that is no manifest, `advice` replaces the remedy that an error names.
    """

    def refusal(cause: str, remedy: str) -> ValueError:
        return ValueError(f"{cause}; {advice or remedy}")

    if data.startswith(_WORKBOOKS):
        raise refusal("it is a workbook or an archive", "save it as CSV")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if known := marked or encoding or _unmarked_utf16(data):
        try:
            texts = {known: data.decode(known)}
        except LookupError:
            raise refusal(f"the encoding {known!r} is unknown", "an example is cp1252") from None
        except UnicodeDecodeError as error:
            line = data[: error.start].count(b"\n") + 1
            raise refusal(f"line {line} is not {known} text", "save it again as UTF-8") from None
    else:
        texts = _guesses(data)
    if any("\0" in text for text in texts.values()):
        raise refusal("it is not text", "a manifest is a list of paths, or a CSV or TSV table")
    return {name: _tidy(text) for name, text in texts.items()}


def _unmarked_utf16(data: bytes) -> str | None:
    """Slashes, digits and line ends put zeros into every other byte."""
    even, odd = data[::2].count(0), data[1::2].count(0)
    if len(data) % 2 or max(even, odd) <= max(len(data) // 20, 4 * min(even, odd)):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _guesses(data: bytes) -> dict[str, str]:
    with suppress(UnicodeDecodeError):
        return {"utf-8": data.decode()}
    names: dict[str, str] = {}
    for name in _CODE_PAGES.split():
        with suppress(UnicodeDecodeError):
            names.setdefault(data.decode(name), name)
    # A listing of a Unix folder holds the names' own bytes, in whatever encoding they are.
    names[data.decode(errors="surrogateescape")] = "bytes"
    return {name: text for text, name in names.items()}


def _tidy(text: str) -> str:
    """Files that were joined have marks midway, and those of DOS end with Ctrl-Z."""
    return re.sub(r"\r{0,3}\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
