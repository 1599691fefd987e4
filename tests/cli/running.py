import shlex

from typer.testing import CliRunner

from fracdde._cli import app


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
