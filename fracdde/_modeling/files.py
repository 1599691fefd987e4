"""Model files: the arguments of `Model` in TOML."""

import json
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from .._common.errors import ModelError, quote, suggest
from .._common.files import file_path
from .._common.names import first_few
from .decoding import outline, plain_toml, readings
from .model import ARGUMENTS, Model

MAX_BYTES = 4_000_000
_KEYS = [name for name in ARGUMENTS if name != "delays"]


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model file. An error names the file, the line and the fix.

    Examples
    --------
    >>> import fracdde as fd, pathlib, tempfile
    >>> text = '''
    ... order = 0.8
    ... equations = {x = "-x(t - τ)"}
    ... params = {τ = 1.0}
    ... history = {x = 1.0}
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "model.toml")
    ...     _ = path.write_text(text, encoding="utf-16")
    ...     fd.load_model(path).params
    {'τ': 1.0}
    """
    file = file_path(path, "the model file")
    try:
        with open(file, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read {str(file)!r} ({error.strerror}); check its name.") from None
    if len(data) > MAX_BYTES:
        raise ModelError(f"{file}: it is over {MAX_BYTES:,} bytes long; give a smaller model file.")
    errors: dict[str, ModelError] = {}
    for code_page, original in readings(data):
        text = plain_toml(original)
        if text in errors:
            continue
        try:
            model = _model_from(text, file.parent)
        except ModelError as error:
            errors[text] = error
            continue
        named = [*model.states, *model.params, *model.definitions]
        names = [name for name in named if not name.isascii()]
        if code_page and names:
            warnings.warn(
                f"{file} is not Unicode, and was read as {code_page}, with the names "
                f"{first_few(names)}; save it as UTF-8 if they look wrong.",
                stacklevel=2,
            )
        return model
    text, first = next(iter(errors.items()))
    line = _line_of(text, first.place)
    raise ModelError(f"{file}{f', line {line}' if line else ''}: {first}", first.place)


def _model_from(text: str, folder: Path) -> Model:
    document = _parsed(text)
    for table, entries in document.items():
        for key, value in entries.items() if isinstance(entries, dict) else ():
            misplaced = {"order": "order" not in document, "nonnegative": isinstance(value, bool)}
            if misplaced.get(key, key == "infected" and isinstance(value, list)):
                message = f"{key} is under [{quote(table)[1:-1]}]; move it above the first table."
                raise ModelError(message, (table, key))
    for key in document:
        if key not in _KEYS:
            hint = suggest("params" if key == "parameters" else key, _KEYS)
            raise ModelError(f"{quote(key)} is not a key of a model file. {hint}", (key,))
    if "equations" not in document:
        raise ModelError("there is no [equations] table; add one, with a line for each state.")
    if isinstance(document.get("inputs"), dict):
        from .input_files import with_samples

        document["inputs"] = with_samples(document["inputs"], folder)
    return Model(**document)


def _parsed(text: str) -> dict[str, Any]:
    # tomllib takes quadratic time over dotted keys, and recurses into brackets.
    if re.search(r"(?:\.\s*+[\w-]++\s*+){8}", outline(text)):
        raise ModelError("a key has too many dots; use plain names under tables such as [params].")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        place = re.search(r"at line (\d+)", str(error))
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].strip()
        raise ModelError(
            f"cannot read {quote(line)}; {_advice(line, str(error))}.", ("", str(number))
        ) from None
    except (RecursionError, ValueError):
        raise ModelError(
            "brackets are nested too deeply, or a number is too long; remove them."
        ) from None


def _advice(line: str, complaint: str) -> str:
    key, equals, value = (part.strip() for part in line[:200].partition("="))
    if "twice" in complaint or "overwrite" in complaint or "Duplicate" in complaint:
        return "this name is given twice, so remove one"
    if re.fullmatch(r"[-+]?\d[\d.]*,\d[\d,.]*(e[-+]?\d+)?", value, re.IGNORECASE):
        return "write decimals with a point and no other separator, as in 0.5"
    if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", value):
        return "write digits on both sides of the point, as in 0.5 or 2.0"
    if line.startswith("%") or value.endswith(";"):
        return "comments start with #, and lines end without a semicolon"
    if value in ("True", "False", "TRUE", "FALSE"):
        return "write true or false in lower case"
    if equals and not re.fullmatch(r"[\w.\"-]+", key):
        return 'left of = write the name alone, as in S = "..."'
    if equals and value[:1] not in "\"'[{":
        return 'put an expression in quotes, as in b = "2*a"'
    return f'write name = number or name = "text" ({complaint.partition(" (at")[0]})'


def _line_of(text: str, place: tuple[str, ...]) -> int | None:
    """`place` is (table, key), (key,), or ("", line number)."""
    if not place or not place[0]:
        return int(place[1]) if place else None
    table, found = "", None
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*+\[\s*+\"?([^\]\"\s]*)", line):
            table = header[1]
            found = number if table == place[0] else found
        elif key := re.match(r"\s*+[\"']?([^=\"'\s]++)[\"']?\s*+=", line):
            if (table, key[1]) == place:
                return number
            found = number if (table, key[1]) == ("", place[0]) else found
    return found


def model_text(model: Model) -> str:
    """The model file of a model that holds no Python function."""
    arguments = model.to_dict()

    def lines(entries: dict[str, Any]) -> str:
        return "".join(
            f"{key} = {json.dumps(value, ensure_ascii=False)}\n"
            for key, value in entries.items()
            if not isinstance(value, dict)
        )

    tables = [
        f"[{key}]\n{lines(value)}" for key, value in arguments.items() if isinstance(value, dict)
    ]
    return "\n".join([lines(arguments), *tables])
