"""Errors and warnings as plain lines on standard error, and the exit status."""

import functools
import math
import sys
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import typer


def tell(kind: str, message: object) -> None:
    """Control characters from a file or its name never reach the terminal."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(message))
    print(f"{kind}: {text}", file=sys.stderr)


def finite(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return value if math.isfinite(value) else None


def finite_items(value: Any) -> Any:
    """The same for the numbers within dicts, lists and arrays."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: finite_items(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite_items(each) for each in value]
    return finite(value) if isinstance(value, float) else value


def fail(message: object, status: int) -> NoReturn:
    tell("error", message)
    raise typer.Exit(status)


def reported(command: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        try:
            with warnings.catch_warnings():
                tell_once = functools.cache(tell)
                warnings.showwarning = lambda text, *rest, **more: tell_once("warning", str(text))
                command(*arguments, **options)
        except (ValueError, ImportError) as error:
            fail(error, 2)
        except OSError as error:
            named = f"{error.strerror}: {error.filename!r}" if error.filename else error.strerror
            fail(named or error, 1)
        except MemoryError:
            fail("out of memory; use a smaller grid or fewer steps.", 1)
        except KeyboardInterrupt as interrupt:
            tell("interrupted", str(interrupt) or "nothing more was written.")
            raise typer.Exit(130) from None

    return run
