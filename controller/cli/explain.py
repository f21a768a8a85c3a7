"""`chase-ems explain`: why each unit was on or off in a slot."""

from typing import Annotated

import typer

from controller.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, console, print_json


def command(
    time: Annotated[
        str | None,
        typer.Argument(
            help="A time in the slot, in site time: 2026-02-05T06:00, or 06:00 for the last "
            "time it was 06:00. Default: the latest slot."
        ),
    ] = None,
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonOption = False,
) -> None:
    """Say why each unit was on or off in a slot, from what was stored then."""
    from controller.cli.operators import load_running_site
    from controller.history.store import History
    from controller.reports.choice import chosen_moment
    from controller.reports.explain import explanation
    from controller.reports.explain_text import render_explanation

    site = load_running_site(config)
    with History(site.storage.state_dir, read_only=True) as history:
        document = explanation(site, history, chosen_moment(history, site.site.timezone, time))
    if as_json:
        print_json(document)
    else:
        console().print(render_explanation(document))
