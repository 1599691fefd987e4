"""From the bytes that people save to text that a TOML 1.0 parser takes."""

import re
import unicodedata

from .._common.encodings import decodings

_PIECE = re.compile(
    r"""(?P<comment>\#[^\n]*)
    | (?P<string>\"\"\"[\s\S]*?(?:\"\"\"|\Z) | '''[\s\S]*?(?:'''|\Z)
        | "(?:\\.|[^"\\\n])*"? | '[^'\n]*'?)
    | [“„”](?P<curly>[^“„”\n]*)[“”]? | [‘’](?P<single>[^‘’\n]*)[‘’]?
    | (?P<word>\w+)(?P<assigned>(?=\s*=))?
    | (?P<minus>[\u2212\u2013])
    | (?P<space>[^\S\n\t ]|[\u200b\ufeff\x1a])""",
    re.VERBOSE,
)


def readings(data: bytes) -> list[tuple[str, str]]:
    """(code page, text), the likeliest first."""
    found = decodings(data)
    return sorted(found, key=lambda reading: _oddness(reading[1])) if found[1:] else found


def _oddness(text: str) -> int:
    """The number of characters that a model is unlikely to hold outside its comments."""
    odd = 0
    for word in re.findall(r"[^\W_]+|[^\x00-\x7f]", re.sub(r"#[^\n]*", "", text)):
        is_spelt = sum(letter.isascii() and letter.isalpha() for letter in word) >= 2
        for letter in word:
            if not letter.isascii() and letter not in "×·÷−–－⋅\u00a0µ²³“”‘’":
                script = unicodedata.name(letter, "").partition(" ")[0]
                odd += script != ("LATIN" if is_spelt else "GREEK")
    return odd


def _plain_piece(match: re.Match[str]) -> str:
    if match["string"] is not None:
        return match["string"]
    if match["word"] is not None:
        is_key = match["assigned"] is not None and not match["word"].isascii()
        return f'"{match["word"]}"' if is_key else match["word"]
    for group in ("curly", "single"):
        if match[group] is not None:
            return f'"{match[group]}"'
    return "-" if match["minus"] else " "


def plain_toml(text: str) -> str:
    """Quotes Greek keys, drops comments, and mends what word processors do. Lines stay put."""
    return _PIECE.sub(_plain_piece, text.replace("\r\n", "\n").replace("\r", "\n"))


def outline(text: str) -> str:
    """Plain TOML with each string shrunk to one letter."""
    return _PIECE.sub(lambda match: "s" if match["string"] else match.group(), text)
