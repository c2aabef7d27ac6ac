"""Decode a text file. A byte order mark or valid UTF-8 shows the encoding; a code page must be guessed."""

import codecs
import re
import unicodedata
from contextlib import suppress

from smpsim.errors import SmpsimError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = {
    "cp932": "Shift-JIS",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "gbk": "Chinese",
    "cp950": "Big5",
    "cp949": "Korean",
}
# Western text has its accents one or two at a time, and no symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[\x80-\x9f]|[ƒ‚„†‡ˆ‰‹›˜¨¯¸¤¦¬¶]|[A-Za-z][³¹¿¡£¥¾¼½÷]+[a-z]|^[^\x00-\x7f]{2}$"
)


def _decoded(data: bytes, encoding: str) -> str | None:
    with suppress(UnicodeError):
        return data.decode(encoding).lstrip("\ufeff")
    return None


def _foreign_words(text: str) -> list[str]:
    return [word for word in re.split(r'[,;\t\r\n" ]', text[: 2**16]) if not word.isascii()]


def _code_page(data: bytes, name: str) -> tuple[str, str]:
    """Decode bytes that are not UTF-8. Returns the text and the name of the code page that was assumed."""
    western = _decoded(data, "cp1252")
    if western is not None and not any(map(_NOT_WESTERN.search, _foreign_words(western))):
        return western, "Windows-1252"
    readings = {page: text for page in _CODE_PAGES if (text := _decoded(data, page)) and _foreign_words(text)}
    kinds = {
        unicodedata.name(letter, "").split(" ")[0]
        for letter in "".join(_foreign_words(readings.get("cp932", "")))
    }
    if kinds & {"HIRAGANA", "KATAKANA"} and "HALFWIDTH" not in kinds:  # kana do not appear by chance
        return readings["cp932"], "Shift-JIS"
    shown = "; ".join(
        f"{page} ({_CODE_PAGES[page]}) gives {_foreign_words(text)[0][:12]!r}"
        for page, text in readings.items()
    )
    cure = (
        f"Name its code page with encoding=, or save it as UTF-8: {shown}." if shown else "Save it as UTF-8."
    )
    if western is None:
        raise SmpsimError(f"{name} is not text in a known encoding. {cure}")
    warn(
        f"{name} is not UTF-8, and read as Windows-1252 it has words like "
        f"{_foreign_words(western)[0][:12]!r}. {cure}"
    )
    return western, "Windows-1252"


def checked_encoding(encoding: str) -> str:
    """The encoding in which to read a file that its user says has this one."""
    try:
        b"a".decode(encoding, "ignore")
    except LookupError:
        raise SmpsimError(
            f"unknown encoding {encoding!r}. Give one such as utf-8, {', '.join(_CODE_PAGES)}."
        ) from None
    # Windows saves more letters under the name Shift-JIS than the standard has.
    return "cp932" if codecs.lookup(encoding).name == "shift_jis" else encoding


def as_utf8(data: bytes, name: str, encoding: str | None = None) -> tuple[bytes, str]:
    """Text in UTF-8 with plain line ends, and the code page if that was guessed."""
    marked, guessed = next((known for mark, known in _MARKS.items() if data.startswith(mark)), None), ""
    head = data[:400]
    if not (marked or encoding) and head.count(0) > len(head) / 8:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding:
        encoding = checked_encoding(encoding)
    if marked or encoding or not data.isascii():
        text = _decoded(data, marked or encoding or "utf-8")
        if text is None and (marked or encoding):
            raise SmpsimError(
                f"{name} is not valid {marked or encoding}. Give its encoding=, or save it as UTF-8."
            )
        if text is None and b"\0" not in data:
            text, guessed = _code_page(data, name)
        data = data if text is None else text.encode()
    if b"\0" in data:
        raise SmpsimError(f"{name} is not text in a known encoding. Save it as UTF-8.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), guessed  # the end-of-file mark of old Windows programs
