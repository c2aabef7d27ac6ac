"""Users' text in a picture: long names are wrapped, and letters that the usual font lacks get another."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING
from weakref import WeakSet

from smpsim.errors import warn

if TYPE_CHECKING:
    from matplotlib.text import Text

_warned: WeakSet[object] = WeakSet()  # figures


def width_of(text: str) -> int:
    """The width in letters, of which a Chinese or Japanese one counts as two."""
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)


def _lines(text: str, width: int) -> Iterator[str]:
    while width_of(text) > width:
        most = next(end for end in range(1, len(text) + 1) if width_of(text[: end + 1]) > width)
        gap = max(text.rfind(" ", 0, most + 1), text.rfind("_", 0, most), text.rfind("-", 0, most))
        end = gap + 1 if gap > most // 3 else most
        end += text[end - 1] == "\\"  # an escaped dollar stays whole
        yield text[:end].rstrip()
        text = text[end:].lstrip()
    yield text


def wrapped(text: str, width: int, most_lines: int = 4) -> str:
    """The text in lines of at most `width`.

    With too many lines the middle is left out, since names often differ only at the end.
    """
    lines = [line for paragraph in text.split("\n") for line in _lines(paragraph, width)]
    if len(lines) <= most_lines:
        return "\n".join(lines)
    if most_lines == 1:
        half = max(width * len(text) // width_of(text) // 2 - 1, 1)
        return f"{text[:half]}…{text[-half:]}"
    return "\n".join([*lines[: most_lines - 2], lines[most_lines - 2][:-1] + "…", lines[-1]])


def shortened(name: str, among: Iterable[str], width: int) -> str:
    """The name in one line. It keeps first the words that are rarest `among` the names, such as a dose."""
    words, others = name.split(), [set(other.split()) for other in among]

    def joined(kept: set[int]) -> str:
        text = " ".join(word if place in kept else "…" for place, word in enumerate(words))
        return re.sub("…( …)+", "…", text)

    if width_of(name) <= width:
        return name
    kept: set[int] = set()
    for place in sorted(range(len(words)), key=lambda place: sum(words[place] in own for own in others)):
        if width_of(joined(kept | {place})) > width:
            break
        kept.add(place)
    return joined(kept) if kept else wrapped(name, width, 1)


@cache
def _letters_in(file: str) -> frozenset[str]:
    from matplotlib.font_manager import get_font

    try:
        return frozenset(map(chr, get_font(file).get_charmap()))
    except (OSError, RuntimeError, ValueError):  # not a font that Matplotlib can read
        return frozenset()


@cache
def _families_for(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Installed families that have the letters, and the letters that none has."""
    from matplotlib import font_manager

    manager, families = font_manager.fontManager, []
    # Matplotlib's list is cached, and so lacks the fonts that were installed after its first use.
    for file in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        if letters & _letters_in(file):
            with suppress(OSError, RuntimeError, ValueError, NotImplementedError):
                manager.addfont(file)
    fonts = [font for font in manager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")]
    fonts.sort(key=lambda font: (-len(letters & _letters_in(font.fname)), "Sans" not in font.name, font.name))
    for font in fonts:
        if letters & _letters_in(font.fname):
            families.append(font.name)
            letters -= _letters_in(font.fname)
    return families, letters


def choose_fonts(texts: Iterable[Text], figure: object) -> None:
    """Add fallback fonts to the texts that need them. Warn once for a figure of letters that none has."""
    from matplotlib.font_manager import findfont

    lacking = {}
    for text in texts:
        if not text.get_text().isascii():
            letters = {letter for letter in text.get_text() if letter.isprintable()}
            if letters := letters - _letters_in(findfont(text.get_fontproperties())):
                lacking[text] = letters
    if not lacking:
        return
    families, missing = _families_for(frozenset().union(*lacking.values()))
    for text in lacking:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *families])))
    if missing:
        # Matplotlib would repeat the warning for each letter, whenever the figure is drawn.
        warnings.filterwarnings("ignore", f"Glyph ({'|'.join(str(ord(letter)) for letter in missing)}) ")
        if figure not in _warned:
            _warned.add(figure)
            warn(
                f"no installed font has the letters {''.join(sorted(missing)[:8])}, so the picture shows "
                "boxes for them. Install one that does, such as Noto Sans CJK for Chinese or Japanese."
            )
