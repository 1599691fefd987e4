"""Finds a font for the characters that a label's own font lacks."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.text import Text

from ._symbols import without_mathtext

_PLACEHOLDERS = "Last Resort"  # Matplotlib's font of boxes, which claims every character


def _lacking(characters: str, path: str) -> str:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return characters
    return "".join(each for each in characters if not font.get_char_index(ord(each)))


def _installed() -> Iterator[FontEntry]:
    """Plain faces first. Matplotlib's list lacks what was installed after it first ran."""

    def by_preference() -> list[FontEntry]:
        return sorted(
            (font for font in fontManager.ttflist if not font.name.startswith(_PLACEHOLDERS)),
            key=lambda f: (f.name != "DejaVu Sans", f.style != "normal", "Mono" in f.name, f.name),
        )

    yield from by_preference()
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with suppress(OSError, RuntimeError):  # a bitmap font, or a broken one
            fontManager.addfont(path)
    yield from by_preference()


@cache
def _families_with(characters: str) -> tuple[list[str], str]:
    """Also the characters that none has."""
    families = []
    for font in _installed():
        if (rest := _lacking(characters, font.fname)) != characters:
            families.append(font.name)
            if not (characters := rest):
                break
    return families, characters


def complete_font(label: Text) -> None:
    if label.get_text().isascii():
        return
    label.set_usetex(False)  # TeX takes no Greek as text
    unusual = "".join(sorted({each for each in label.get_text() if not each.isascii()}))
    if not (lacking := _lacking(unusual, font_manager.findfont(label.get_fontproperties()))):
        return
    families, lacking = _families_with(lacking)
    label.set_text(without_mathtext(label.get_text()))  # which would use one font only
    label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *families])))
    if lacking:
        message = (
            f"no installed font has {lacking!r}; install one, such as Noto Sans CJK for Chinese."
        )
        warnings.warn(message, stacklevel=4)
