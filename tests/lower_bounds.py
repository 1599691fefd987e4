"""Prints what the tests need, with users' dependencies at their lower bounds, for pip."""

import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))


def at_lower_bound(requirement):
    package, separator, marker = requirement.partition(";")
    if ">=" not in package:
        raise ValueError(f"{requirement!r} has no lower bound; give it one in pyproject.toml.")
    return package.replace(">=", "==") + separator + marker


if __name__ == "__main__":
    extras = PROJECT["project"]["optional-dependencies"]
    bounded = [*PROJECT["tool"]["fracdde"]["dependencies"], *extras["cluster"], *extras["xarray"]]
    print(*map(at_lower_bound, bounded), *extras["dev"], sep="\n")
