import os
import shlex
import subprocess
import sys

from typer.testing import CliRunner

from fracdde._cli import app


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def in_shell(line, **variables):
    """In a process of its own. The line's "fracdde" is this one."""
    script = f'fracdde() {{ {shlex.quote(sys.executable)} -m fracdde "$@"; }}; {line}'
    return subprocess.run(
        ["bash", "-c", script],
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        env=os.environ | variables,
        timeout=120,
    )
