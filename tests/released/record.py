"""Records what the installed fracdde promises: python -m tests.released.record FOLDER

Run it once, on the commit that is released. The folder is never changed afterwards.
"""

import shlex
import sys
from pathlib import Path
from unittest.mock import patch

from typer.testing import CliRunner

from fracdde._cli import app
from tests.released.interface import describe

SWEEP = (
    "sweep seir --vary alpha=0.7:1:4 --vary tau=0:3:16 --t-end 400 --dt 0.02 --n-jobs 1 "
    "--no-progress -o"
)


def command(line, *paths):
    return CliRunner().invoke(app, [*shlex.split(line), *map(str, paths)])


def interrupted_sweep(path):
    """Ctrl-C arrives when the bar reaches half of the cells."""

    def update(task, completed, **_):
        if completed >= 32:
            raise KeyboardInterrupt

    with patch("rich.progress.Progress.update", side_effect=update):
        assert command(SWEEP.replace("--no-progress", ""), path).exit_code == 130


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    (folder / "interface.txt").write_text("\n".join(sorted(describe())) + "\n")
    (folder / "model.toml").write_text(command("models siq").stdout)
    command("solve seir --t-end 12.8 --t-eval 0:12.8:9 -o", folder / "trajectory.h5")
    command(SWEEP, folder / "finished.h5")
    interrupted_sweep(folder / "half-finished.h5")
