"""`chase-ems init`: a site file to start from."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from adapters.files.output import write_atomically
from config.errors import InputError
from config.examples import Example, example_file
from controller.cli.common import SITE_FILE


def command(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    example: Annotated[Example, typer.Option(help="The kind of site.")] = "small",
) -> None:
    """Write a commented site.toml that works with the simulated plant."""
    path = folder / SITE_FILE
    if path.exists():
        raise InputError(f"{path}: exists already, and is left as it is")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from error
    write_atomically(path, example_file(example).read_bytes())
    option = f"--config {shlex.quote(str(path))}"
    print(
        f"Wrote {path}. To try it:\n\n"
        f"  chase-ems simulate {option}   # and in another terminal:\n"
        f"  chase-ems check {option}\n"
        f"  chase-ems run {option}"
    )
