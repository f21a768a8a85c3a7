"""`chase-ems demo`: the real daemon on a simulated plant and a fast clock."""

import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from adapters.files.options import ReadOptions
from adapters.local_time import day_start, parse_time, slot_start
from adapters.stepped_clock import SIMULATED_EPOCH, SteppedClock
from adapters.trace import Trace
from config.errors import InputError, OperationError
from config.examples import Example, chosen_file
from config.loader import PAPER_SITE, parse_site
from config.schema import SiteConfig
from config.toml import read_toml
from controller.cli.common import JsonOption, PaperConfigOption, console, print_json, progress, tell
from controller.cli.file_options import load_optional_trace, with_file_options
from controller.history.database import DATABASE
from controller.history.store import History
from controller.reports.document import days_total
from controller.reports.text import days_table, render_text
from controller.reports.wording import counted
from controller.runtime.process.signals import Signals, catching_signals
from controller.runtime.service import Service, assembled, set_state_aside
from controller.runtime.state.lock import sole_controller
from controller.runtime.state.memory import state_file
from controller.runtime.supervising.logs import configure_logging
from controller.studies import rig
from simulators.plant import SimulatedPlant
from simulators.scenario import read_scenario

_FIRST_DAY = "2026-02-02"
# In spring there is less demand for heat than the units can make, and so a choice of hours.
_EXAMPLES_FIRST_DAY = "2026-04-20"
_DEFAULT_DAYS = 3
_SERVING_SPEED = 60.0
_MOST_LISTED = 10


@with_file_options
def command(
    trace_path: Annotated[
        Path | None, typer.Option("--trace", help="Replay this trace. Default: a synthetic one.")
    ] = None,
    first: Annotated[
        str | None, typer.Option("--from", help="Start: an ISO time, or a date in site time.")
    ] = None,
    config_path: PaperConfigOption = None,
    example: Annotated[
        Example | None, typer.Option(help="Run an example site, on made-up market prices.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=3660, help=f"Days to run. Default: {_DEFAULT_DAYS}.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(help="Keep the history here, with a site.toml for `report`.")
    ] = None,
    scenario: Annotated[Path | None, typer.Option(help="A TOML file of timed faults.")] = None,
    noise: Annotated[bool, typer.Option(help="Whether the meters have noise.")] = True,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Write nothing: the units follow the heat demand.")
    ] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Serve the status page, and run on until Ctrl-C.")
    ] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="The status page's port.")] = 8350,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Log every decision and setpoint too.")
    ] = False,
    as_json: JsonOption = False,
    *,
    files: ReadOptions,
) -> None:
    """Run the daemon for some days on a simulated plant, and show its daily reports.

    It is the real daemon, over Modbus TCP, on a fast clock. No real device or feed is contacted.
    """
    path = chosen_file(config_path, example, PAPER_SITE)
    document = read_toml(path)
    site = parse_site(document, path)
    trace = load_optional_trace(trace_path, site, files)
    first = first or (_EXAMPLES_FIRST_DAY if example and not trace else None)
    start, end = _span(site, trace, trace_path, first, days)
    has_tariff = trace is None and site.grid.price and site.grid.price.price_per_kwh is not None
    own_tariff = bool(has_tariff and not example)
    until = end + timedelta(days=365 if serve else 10)
    trace = trace or rig.synthetic(site, start - rig.WARM_UP, until)
    if has_tariff:
        trace = rig.with_tariffs(site, trace, own_price=own_tariff)
    with ExitStack() as stack:
        folder = state_dir or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(sole_controller(folder))
        _make_room(folder, start)
        prices = None if own_tariff else rig.part(trace, start - timedelta(days=1), until)
        web: dict[str, Any] = {"web": {"port": port}} if serve else {}
        # A scenario's silent device costs its time-out in real seconds.
        timeout_s = 1.0 if scenario else 20.0
        config = rig.write_simulated_site(document, folder, prices, timeout_s=timeout_s, **web)
        faults = read_scenario(scenario, config) if scenario else []
        rig.warm_up(config, trace, start)
        clock = SteppedClock(start)
        configure_logging(clock, site.site.timezone, brief=not verbose)
        signals = stack.enter_context(catching_signals())
        plant = stack.enter_context(
            SimulatedPlant(config, trace, clock, faults=faults, noise=noise)
        )
        service = stack.enter_context(assembled(config, clock, shadow=shadow))
        stack.callback(service.daemon.shut_down, stop_units=False)
        service.daemon.assume_rested(start)
        url = _serve(stack, config, service) if serve else None
        if sys.stderr.isatty():
            tell(f"Running {site.site.name} on a simulated plant.")
        _run(service, signals, start, end)
        _show(_reports(config, start, end), config, plant, as_json=as_json)
        if url:
            tell(f"The plant runs on, an hour a minute. Open {url} or press Ctrl-C to end.")
            clock.speed = _SERVING_SPEED
        while url and not signals.wake.is_set():
            service.daemon.wait(signals.wake)
            service.daemon.act()


def _span(
    site: SiteConfig, trace: Trace | None, path: Path | None, first: str | None, days: int | None
) -> tuple[datetime, datetime]:
    zone = site.site.timezone
    start = parse_time(first or _FIRST_DAY, zone, "--from") if first or not trace else trace.start
    start = _next_boundary(start, site)
    first_day = start.astimezone(zone).date()
    if trace is not None:
        covers = f"{trace.start.astimezone(zone):%Y-%m-%d %H:%M} to "
        covers += f"{trace.end.astimezone(zone):%Y-%m-%d %H:%M}"
        if not trace.start <= start < trace.end:
            raise InputError(f"--from: {first} is outside {path}, which covers {covers}")
        whole_days = (trace.end.astimezone(zone).date() - first_day).days
        days = days or min(max(whole_days, 1), _DEFAULT_DAYS)
        if days > whole_days:
            raise InputError(
                f"--days: {path} covers {covers}, so from {first_day} it has {whole_days} of the "
                f"{days} days"
            )
    if start.year < 1972:
        raise InputError("--from: the daemon takes a time before 1972 for a clock that is not set")
    end = day_start(first_day + timedelta(days=days or _DEFAULT_DAYS), zone)
    return start, _next_boundary(end, site)


def _next_boundary(moment: datetime, site: SiteConfig) -> datetime:
    """In a zone such as India's, local midnight falls inside a slot."""
    minutes = site.site.slot_minutes
    return slot_start(moment + timedelta(minutes=minutes, microseconds=-1), minutes)


def _make_room(folder: Path, start: datetime) -> None:
    """Go on from an earlier demo that ended by `start`, and never touch a real site's files."""
    site_file, saved = folder / rig.SITE_FILE, state_file(folder).read()
    ours = site_file.is_file() and site_file.read_bytes().startswith(rig.HEADER.encode())
    taken = [n for n in (*rig.WRITTEN_FILES, DATABASE) if (folder / n).exists()]
    mark = saved and saved.mark
    if (taken and not ours) or (mark and mark.epoch != SIMULATED_EPOCH):
        held = taken[0] if taken else "state"
        raise InputError(f"--state-dir: {folder} holds a {held} that no demo made; use another")
    if mark and mark.at > start:
        tell(f"note: the earlier demo's history is now in {set_state_aside(folder, 'earlier')}")
    elif mark:
        tell(f"note: going on from the earlier demo in {folder}; the time between is an outage")


def _serve(stack: ExitStack, config: SiteConfig, service: Service) -> str:
    from controller.web.server import serving

    url = stack.enter_context(serving(config, service.daemon.view.status))
    tell(f"The status page is at {url}")
    return url


def _run(service: Service, signals: Signals, start: datetime, end: datetime) -> None:
    total_s = round((end - start).total_seconds())
    with progress("Running the plant") as advance:
        while (now := service.daemon.act()) is None or now < end:
            if signals.wake.is_set():
                raise typer.Exit(130)
            advance(round(((now or start) - start).total_seconds()), total_s)
            service.daemon.wait(signals.wake)
        service.background.chores.wait()
        service.background.report()


def _reports(config: SiteConfig, start: datetime, end: datetime) -> list[dict[str, Any]]:
    first, after = (moment.astimezone(config.site.timezone).date() for moment in (start, end))
    days: list[date] = [first + timedelta(days=n) for n in range((after - first).days)]
    with History(config.storage.state_dir, read_only=True) as history:
        reports = [report for day in days if (report := history.report(day))]
    if len(reports) < len(days):
        raise OperationError(f"only {len(reports)} of {len(days)} days have a report; see the log")
    return reports


def _show(
    reports: Sequence[dict[str, Any]], config: SiteConfig, plant: SimulatedPlant, *, as_json: bool
) -> None:
    units = {unit.name for unit in config.units}
    starts = sum(event.kind == "start" and event.subject in units for event in plant.events)
    broken, bill = [*plant.violations, *plant.breaches], plant.bill()
    for each in broken[:_MOST_LISTED]:
        at = each.at.astimezone(config.site.timezone)
        tell(f"{at:%Y-%m-%d %H:%M} {each.unit}: BROKEN LIMIT {each.kind}: {each.detail}")
    if as_json:
        counts = {"starts": starts, "broken_limits": len(broken)}
        costs = {name: round(value, 2) for name, value in asdict(bill).items()}
        costs["total"] = round(bill.total, 2)
        print_json({"days": reports, "total": days_total(reports), "plant": counts, "bill": costs})
        return
    out = console()
    out.print(render_text(reports[-1]), "", days_table(reports), "", sep="\n")
    counts_text = f"{counted(starts, 'start')} and {counted(len(broken), 'broken limit')}"
    out.print(f"The simulated plant counted {counts_text}.")
    whole = ", with the whole month's or year's demand charge" if bill.demand_charges else ""
    out.print(f"Its own meters make the cost {bill.total:,.2f} {config.site.currency}{whole}.")
