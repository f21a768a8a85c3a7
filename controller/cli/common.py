"""Options and output that the commands share. Results go to stdout, all else to stderr."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

ConfigOption = Annotated[Path, typer.Option("--config", "-c", help="The site file.")]
PaperConfigOption = Annotated[
    Path | None, typer.Option("--config", "-c", help="The site file. Default: the paper's site.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
FromOption = Annotated[
    str | None, typer.Option("--from", help="Start, included: an ISO time, or a date in site time.")
]
ToOption = Annotated[
    str | None, typer.Option("--to", help="End, excluded: an ISO time, or a date in site time.")
]

SITE_FILE = Path("site.toml")
_SERVICE_SITE = Path("/etc/chase-ems/site.toml")
# Not Path.exists, which raises in a folder that the user may not read.
DEFAULT_CONFIG = next(filter(os.path.exists, (SITE_FILE, _SERVICE_SITE)), SITE_FILE)


def console(*, stderr: bool = False) -> Console:
    """A console on which users' text stays text, and which cuts nothing short in a pipe."""
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


@contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal, moved by calling the yielded function with (done, total)."""
    with Progress(
        console=console(stderr=True),
        disable=not sys.stderr.isatty(),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
