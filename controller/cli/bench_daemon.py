"""`chase-ems bench daemon` and `chase-ems bench web`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer

from config.examples import Example, chosen_file
from config.loader import PAPER_SITE, load_site
from controller.cli.common import JsonOption, PaperConfigOption, console, print_json, progress
from controller.studies.benchmarks.daemon_runs import daemon_figures, web_figures
from controller.studies.benchmarks.daemon_site import Bench
from controller.studies.benchmarks.figures import Figure, figures_document, figures_table

Policy = Literal["chase", "guarded"]
PolicyOption = Annotated[Policy, typer.Option(help="The daemon's policy.")]
FolderOption = Annotated[
    Path, typer.Option(help="Where to keep the state meanwhile: on the disk to be measured.")
]


def daemon(
    config_path: PaperConfigOption = None,
    example: Annotated[
        Example | None, typer.Option(help="An example site. The campus has a part of every kind.")
    ] = None,
    policy: Annotated[
        Policy | None, typer.Option(help="The daemon's policy. Default: the site's.")
    ] = None,
    folder: FolderOption = Path("/var/tmp"),
    as_json: JsonOption = False,
) -> None:
    """Measure the daemon's memory, CPU, disk writes and delay, by default on the paper's site.

    It runs for two minutes in real time, with its clock set to just before a midnight at which all
    units start. Then it runs a whole day on a fast clock, and samples and saves as often as in real
    time. All that takes about five minutes, and wants a quiet machine.
    """
    path = chosen_file(config_path, example, PAPER_SITE)
    show_figures(
        daemon_figures(Bench(path, policy or load_site(path).policy.name, folder, progress)),
        as_json,
    )


def web(
    policy: PolicyOption = "chase",
    folder: FolderOption = Path("/var/tmp"),
    as_json: JsonOption = False,
) -> None:
    """Time the status page on a year of history, and the decision under 50 busy clients.

    It takes about a minute and a half, and wants a quiet machine.
    """
    show_figures(web_figures(Bench(PAPER_SITE, policy, folder, progress)), as_json)


def show_figures(figures: Sequence[Figure], as_json: bool) -> None:
    if as_json:
        print_json(figures_document(figures))
    else:
        console().print(figures_table(figures))
