"""What is said of a map whose numbers have changed on disk."""

import warnings
from pathlib import Path

from .fields import FIELDS, FieldArrays

DAMAGE_NOTE = (
    "The map's file fails its checksum: it was damaged or edited after the sweep finished, so any "
    "number may be wrong. Restore a copy, or sweep again with overwrite=True (--overwrite)."
)


class DamagedMapWarning(UserWarning):
    """A map's file has changed since its sweep finished. The map's `notes` say so too."""


def warn_of_damage(path: Path | None) -> None:
    """To be called by a public function, so that the warning points at its caller."""
    warnings.warn(f"{str(path)!r}: {DAMAGE_NOTE}", DamagedMapWarning, stacklevel=3)


def impossible_code(arrays: FieldArrays) -> str:
    """Words for the first code that no sweep writes, if there is one."""
    for name, values in arrays.items():
        field = FIELDS[name]
        if field.codes or field.bits or field.is_flag:
            count = len(field.codes) or 2 ** (len(field.bits) or 1)
            for code in (values.min(), values.max()):
                if not 0 <= code < count:
                    return f"{name!r} holds {code}, and its codes are 0 to {count - 1}"
    return ""
