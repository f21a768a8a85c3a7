"""`chase-ems run`: the daemon."""

import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated

import structlog
import typer

from adapters.clock import Clock
from adapters.files.output import write_atomically
from adapters.systemd import notify
from config.errors import InputError, OperationError
from config.loader import load_site
from config.schema import SiteConfig
from controller.cli.clocks import SpeedOption, check_simulated, clock_for
from controller.cli.common import DEFAULT_CONFIG, ConfigOption
from controller.runtime.daemon import Daemon
from controller.runtime.process.signals import Signals, catching_signals
from controller.runtime.service import assembled, check_runnable
from controller.runtime.state.lock import sole_controller
from controller.runtime.state.stored import RUNNING_SITE
from controller.runtime.supervising.logs import LogFormat, configure_logging

_LONGEST_FAST_SAMPLE_S = 120.0

_log = structlog.get_logger(__name__)


def command(
    config_path: ConfigOption = DEFAULT_CONFIG,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Decide, log and report, but write nothing.")
    ] = False,
    speed: SpeedOption = 1.0,
    log_format: Annotated[
        LogFormat, typer.Option(help="By default, text on a terminal and JSON elsewhere.")
    ] = "auto",
    debug: Annotated[
        bool, typer.Option("--debug", help="Also log each write before it is sent.")
    ] = False,
) -> None:
    """Run the daemon: read the plant, decide, write, and report each day.

    SIGTERM and Ctrl-C stop it, as `control.on_shutdown` says. SIGHUP reloads the site file.
    """
    first = _load(config_path, shadow, speed)
    with (
        sole_controller(first.storage.state_dir),
        clock_for(first, speed) as clock,
        catching_signals() as signals,
    ):
        working: SiteConfig | None = None
        config: SiteConfig | None = first
        while config is not None:
            configure_logging(clock, config.site.timezone, log_format, debug=debug)
            try:
                following = _serve(config, config_path, clock, signals, shadow, speed)
                working, config = config, following
            except InputError as error:
                if working is None:
                    raise
                _log.error("reload_refused", message=str(error))
                working, config = None, working


def _load(path: Path, shadow: bool, speed: float) -> SiteConfig:
    config = load_site(path)
    check_runnable(config, path, shadow=shadow)
    if speed > 1:
        sample_s = max(config.control.sample_s, min(speed / 10, _LONGEST_FAST_SAMPLE_S))
        control = config.control.model_copy(update={"sample_s": sample_s})
        config = config.model_copy(update={"control": control})
    return config


def _serve(
    config: SiteConfig, path: Path, clock: Clock, signals: Signals, shadow: bool, speed: float
) -> SiteConfig | None:
    """Run until told to stop or reload. Returns the configuration to go on with, if any."""
    following = None
    with assembled(config, clock, shadow=shadow) as service, ExitStack() as page:
        daemon = service.daemon
        _start_page(page, config, daemon)
        _start_mqtt(page, config, daemon)
        _keep_copy(config, path)
        _log.info("started", site=config.site.name, policy=config.policy.name, shadow=shadow)
        notify("READY=1")
        # At least one cycle, so that a SIGTERM during a reload still has its effect on the units.
        while following is None:
            daemon.act()
            notify("WATCHDOG=1")
            if signals.terminate:
                break
            daemon.wait(signals.wake)
            signals.wake.clear()
            if signals.reload:
                signals.reload = False
                following = _reloaded(config, path, clock, shadow, speed)
        stop_units = following is None and config.control.on_shutdown == "stop"
        if following is None:
            notify("STOPPING=1")
            _log.info("stopping", on_shutdown=config.control.on_shutdown)
        if left := daemon.shut_down(stop_units=stop_units, for_good=following is None):
            raise OperationError(f"could not stop {', '.join(left)}: do so at the panel")
    return following


def _reloaded(
    config: SiteConfig, path: Path, clock: Clock, shadow: bool, speed: float
) -> SiteConfig | None:
    """None if the new file cannot be used, and the daemon goes on as it is."""
    notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        new = _load(path, shadow, speed)
        if new.storage.state_dir != config.storage.state_dir:
            raise InputError(f"{path}: storage.state_dir: changes only with a restart")
        if clock.stepped:
            check_simulated(new)
    except InputError as error:
        _log.error("reload_refused", message=str(error))
        notify("READY=1")
        return None
    return new


def _keep_copy(config: SiteConfig, path: Path) -> None:
    """For operators' commands, should the file be edited into one that does not load."""
    try:
        if load_site(path).machines == config.machines:
            write_atomically(config.storage.state_dir / RUNNING_SITE, path.read_bytes())
    except (InputError, OperationError, OSError) as error:
        _log.warning("site_file_not_copied", message=str(error))


def _start_page(stack: ExitStack, config: SiteConfig, daemon: Daemon) -> None:
    if not config.web.enabled:
        return
    from controller.web.server import serving

    try:
        _log.info("status_page", url=stack.enter_context(serving(config, daemon.view.status)))
    except OperationError as error:
        daemon.standing_problems["web"] = str(error)


def _start_mqtt(stack: ExitStack, config: SiteConfig, daemon: Daemon) -> None:
    if config.mqtt is None:
        return
    from controller.mqtt.publisher import publishing

    tell = partial(daemon.standing_problems.__setitem__, "mqtt")
    try:
        stack.enter_context(publishing(config, config.mqtt, daemon.view.status, tell))
    except InputError as error:
        tell(str(error))
