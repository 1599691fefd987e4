"""Values that carry names: those that users pass, and the results that they read by name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from typing import Any, NoReturn

from .errors import ModelError, quote
from .names import first_few, normal_name


def _is_series(values: Any) -> bool:
    return getattr(values, "ndim", 0) == 1 and hasattr(values, "iloc")


def by_label(values: Any, subject: str, states: Collection[str] = ()) -> Any:
    """A dict for a pandas Series or an xarray DataArray whose labels are names, or a named tuple
    of the `states`. Anything else comes back as it is."""
    if hasattr(values, "_asdict") and set(values._fields) == set(states):
        return values._asdict()
    series = values.to_series() if len(getattr(values, "dims", ())) == 1 else values
    if not _is_series(series) or not any(isinstance(label, str) for label in series.index):
        return values
    for label in series.index[series.index.duplicated()]:
        raise ModelError(f"{subject} has the label {quote(label)} twice; remove one.")
    return dict(series.items())


def require_aligned(columns: Iterable[tuple[Any, Any]]) -> None:
    """Columns are read by position, which for pandas Series needs the same labels."""
    series = [(name, values) for name, values in columns if _is_series(values)]
    for name, values in series[1:]:
        if len(values) == len(series[0][1]) and not values.index.equals(series[0][1].index):
            raise ValueError(
                f"{quote(series[0][0])} and {quote(name)} have different indexes; join them in a "
                "DataFrame, or pass their .to_numpy() to pair them by position."
            )


class ReadByName(ABC):
    """Without these, Python would try result[0] for `in` and for a loop."""

    @abstractmethod
    def _names(self) -> tuple[str, ...]:
        """Those that ``result[name]`` takes."""

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and normal_name(name) in self._names()

    def __iter__(self) -> NoReturn:
        names = first_few(self._names())
        raise TypeError(f"{type(self).__name__} is not a list; index it with a name: {names}.")
