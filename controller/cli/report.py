"""`chase-ems report`: a day, week, month or range against Perfect Dispatch."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from config.errors import InputError
from controller.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    FromOption,
    JsonOption,
    ToOption,
    console,
    print_json,
    progress,
    tell,
)

if TYPE_CHECKING:
    from config.schema import SiteConfig
    from controller.history.store import History
    from controller.reports.period import Period
    from controller.reports.wording import Document


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    day: Annotated[str | None, typer.Option("--date", help="A day, such as 2026-02-05.")] = None,
    week: Annotated[
        str | None, typer.Option(help="Monday to Sunday: any of its days, or 2026-W06.")
    ] = None,
    month: Annotated[str | None, typer.Option(help="A month, such as 2026-02.")] = None,
    since: FromOption = None,
    until: ToOption = None,
    as_json: JsonOption = False,
    csv: Annotated[Path | None, typer.Option(help="Write each slot to this CSV file.")] = None,
    html: Annotated[Path | None, typer.Option(help="Write a page with plots to this file.")] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            help="Seconds for PD. Solves even a stored day anew. Default: 30, or 1 a day if more."
        ),
    ] = None,
) -> None:
    """Compare what the plant did with Perfect Dispatch. Default: the last whole day."""
    from adapters.files.output import check_output, write_atomically
    from controller.cli.operators import load_running_site
    from controller.history.store import History
    from controller.reports.choice import chosen_period
    from controller.reports.csv import render_csv
    from controller.reports.html import render_html
    from controller.reports.text import render_text

    if time_limit is not None and not 0 < time_limit <= 86400:
        raise InputError(f"--time-limit: {time_limit:g} is not between 0 and 86400 seconds")
    if csv and html and csv.resolve() == html.resolve():
        raise InputError(f"{csv}: is given for both --csv and --html")
    site = load_running_site(config)
    outputs = [(path, render) for path, render in ((csv, render_csv), (html, render_html)) if path]
    with History(site.storage.state_dir, read_only=True) as history:
        for path, _ in outputs:
            check_output(path, inputs=[config, history.path])
        period = chosen_period(
            history, site.site.timezone, day=day, week=week, month=month, since=since, until=until
        )
        document = _document(site, history, period, time_limit)
    for path, render in outputs:
        write_atomically(path, render(document))
    if as_json:
        print_json(document)
    else:
        console().print(render_text(document))
    for path, _ in outputs:
        tell(f"Wrote {path}")


def _document(
    config: "SiteConfig", history: "History", period: "Period", time_limit_s: float | None
) -> "Document":
    from controller.reports.choice import coverage
    from controller.reports.daily import period_report
    from controller.reports.document import report_document

    zone = config.site.timezone
    stored = history.report(period.start.astimezone(zone).date()) if period.kind == "day" else None
    if stored and time_limit_s is None:
        return stored
    span = history.measured_span()
    if not span or period.end <= span[0] or period.start > span[1]:
        raise InputError(f"nothing was measured in that period: {coverage(history, zone)}")
    with progress("Perfect Dispatch and replays") as advance:
        report = period_report(config, history, period, time_limit_s=time_limit_s, progress=advance)
    return report_document(report)
