"""The progress bar."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
