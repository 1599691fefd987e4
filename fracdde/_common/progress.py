"""The progress bar."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE = 2  # seconds


@contextmanager
def progress_bar(
    total: int, unit: str, shown: bool, finished: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number finished so far."""
    if not shown:
        yield lambda finished: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        unit,
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        refresh_per_second=4,
        speed_estimate_period=math.inf,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=total, completed=finished)
        bar.advance(task, 0)  # the estimate then counts from now, and not from the first result
        yield lambda finished: bar.update(task, completed=finished)


@contextmanager
def late_progress(shown: bool) -> Iterator[Callable[[float], None]]:
    """For work that is usually quick, and then shows nothing. It takes the share that is done."""
    due, advance = time.monotonic() + _PATIENCE, None
    with ExitStack() as stack:

        def report(share: float) -> None:
            nonlocal advance
            percent = min(max(int(100 * share), 0), 100)
            if advance:
                advance(percent)
            elif shown and time.monotonic() > due:
                advance = stack.enter_context(progress_bar(100, "percent", True, percent))

        yield report
        if advance:
            report(1)
