"""What the user says about a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from .._common.errors import quote
from .._common.validators import one_of
from .formats import WEEKS, given_format
from .numbers import MARKS

# In days. A year is the Julian one.
UNITS = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7}
UNITS |= {"millisecond": 1e-3 / 86400, "month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25}


class DataWarning(UserWarning):
    """A table was read, but probably not as it was meant."""


@dataclass
class DataOptions:
    """They settle what a table leaves open; see `fit`."""

    time: str | Sequence[str] | None = None
    start_date: object = None
    end_date: object = None
    time_unit: str | None = None
    where: Mapping[str, object] | None = None
    day_first: bool | None = None
    weeks: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name in ("time_unit", "weeks", "date_format", "sheet"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} is {quote(value)}; give it as text.")
        if self.decimal is not None:
            one_of(self.decimal, MARKS, "decimal")
        if self.time_unit is not None:
            self.time_unit = one_of(self.time_unit.lower().removesuffix("s"), UNITS, "time_unit")
        if self.weeks is not None:
            self.weeks = one_of(self.weeks.lower(), WEEKS, "weeks")
        if self.date_format is not None:
            given_format(self.date_format)
        if self.day_first not in (None, True, False):
            raise ValueError(f"day_first is {quote(self.day_first)}; give True or False.")
        if not isinstance(self.time, str | list | tuple | None) or not all(
            isinstance(each, str) for each in self.time_names
        ):
            raise ValueError(f"time is {quote(self.time)}; give a name, or several in a list.")
        if not isinstance(self.where, Mapping | None):
            raise ValueError(
                f"where is {quote(self.where)}; give a value by column, as in {{'town': 'Ely'}}."
            )

    @property
    def time_names(self) -> Sequence[str]:
        return [self.time] if isinstance(self.time, str) else self.time or []
