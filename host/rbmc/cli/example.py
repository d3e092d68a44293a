"""Defines the command that prints an example."""

import csv
import re
from pathlib import Path

import click

from rbmc.errors import InputError, suggestion

_KINDS = ".toml", ".py"


def _folder() -> Path:
    """Returns the examples' folder, which is inside a wheel's package and at a checkout's top."""
    package = Path(__file__).parent.parent
    inside = package / "examples"
    return inside if inside.is_dir() else package.parent.parent / "examples"


def _standalone(path: Path) -> str:
    """Returns an example's text with each curve's points and values in place of its file."""

    def inline(entry: re.Match[str]) -> str:
        _, *rows = csv.reader((path.parent / entry[1]).read_text("utf-8").splitlines())
        points, values = (", ".join(column) for column in zip(*rows, strict=True))
        return f"{{ points = [{points}], values = [{values}]"

    return re.sub(r'(?<== )\{ file = "(.+?)"', inline, path.read_text("utf-8"))


@click.command()
@click.argument("name", required=False)
def example(name: str | None) -> None:
    """Print an example of a problem file, or without a NAME, list them.

    The NAMEs calibration and litex_soc print scripts. The NAME board prints a file that describes a
    board, for `rbmc build --board`.
    """
    files = {path.stem: path for path in sorted(_folder().iterdir()) if path.suffix in _KINDS}
    if name is None:
        print(*(stem for stem, path in files.items() if path.suffix == ".toml"), sep="\n")
        return
    files["board"] = _folder() / "boards" / "board.toml"
    if (path := files.get(name.removesuffix(".toml").removesuffix(".py"))) is None:
        raise InputError(f"example: there is none called '{name}'; {suggestion(name, files)}")
    print(_standalone(path), end="")
