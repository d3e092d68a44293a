"""Prints constraints.txt with the lower bounds of pyproject.toml in place of its pins. A bound that
cannot be installed beside the others is then an error, where a resolver would quietly go higher."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
_BOUND = re.compile(r"([\w.-]+)(?:\[.*\])?[>~]=([\d.]+)")
_FOLLOWERS = {"distributed"}  # dask pins it to its own version


def lowest(name: str, bound: str) -> str:
    """Not `==`, which would leave out the post-releases in which the FPGA tools come."""
    padded = [*bound.split("."), "0", "0", "0"][:4]
    return f"{name}>={bound},<{'.'.join(padded)}.1"


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    matches = [_BOUND.fullmatch(requirement) for group in groups for requirement in group]
    bounds = {match[1].lower(): match[2] for match in matches if match}
    for line in (ROOT / "constraints.txt").read_text().splitlines():
        if line.partition("==")[0].lower() not in {*bounds, *_FOLLOWERS}:
            print(line)
    for name, bound in bounds.items():
        print(lowest(name, bound))


if __name__ == "__main__":
    main()
