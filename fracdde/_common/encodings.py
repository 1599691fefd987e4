"""From the bytes that people save to text."""

import codecs

_STRAY_ZEROS = 0.1  # of the bytes; UTF-16 has more
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Western, Greek, Chinese, Japanese, Korean, Cyrillic; the last decodes anything.
_CODE_PAGES = ("cp1252", "cp1253", "gb18030", "cp950", "cp932", "cp949", "cp1251", "latin-1")


def decodings(data: bytes) -> list[tuple[str, str]]:
    """(code page, text): one reading if the encoding is certain, else each that is possible."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and data.count(0) > _STRAY_ZEROS * len(data):
        marked = ["utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    if marked:
        return [("", data.decode(marked[0], "replace"))]
    found = []
    for encoding in ("utf-8", *_CODE_PAGES):
        try:
            found.append((encoding, data.decode(encoding)))
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8":
            return [("", found[0][1])]
    return found
