"""Putting a daemon together, and taking it apart."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import structlog

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.stepped_clock import SIMULATED_EPOCH
from config.errors import InputError
from config.loader import unstated_for_writing
from config.schema import SiteConfig
from config.wiring import cautions, missing_for_run
from controller.history.database import DATABASE, unused_folder
from controller.runtime.daemon import Daemon
from controller.runtime.process.background import Background
from controller.runtime.state.memory import Memory
from controller.runtime.status_socket import answering

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Service:
    daemon: Daemon
    background: Background


def check_runnable(config: SiteConfig, path: Path, *, shadow: bool) -> None:
    problems = missing_for_run(config, shadow=shadow)
    if config.grid.price is None:
        problems.append("grid.price: say where the prices come from")
    if not shadow:
        problems += unstated_for_writing(config)
    if problems:
        lines = "".join(f"\n  {path}: {problem}" for problem in problems)
        raise InputError(f"the site file is not ready for {'a shadow ' * shadow}run:{lines}")


@contextmanager
def assembled(config: SiteConfig, clock: Clock, *, shadow: bool) -> Iterator[Service]:
    """The caller holds the state folder, steps the daemon, and shuts it down."""
    state_dir = config.storage.state_dir
    memory = _memory_for(state_dir, clock)
    for caution in cautions(config):
        _log.warning("caution", message=caution)

    def closed_until() -> datetime | None:
        return memory.state.slot.start if memory.state.slot else None

    with (
        Background(config, clock, closed_until) as background,
        PlantLink(config, clock, read_only=shadow) as link,
    ):
        daemon = Daemon(config, clock, link, memory, background, shadow=shadow)
        with answering(state_dir, daemon.view.brief, daemon.view.status):
            yield Service(daemon, background)


def set_state_aside(state_dir: Path, name: str) -> Path:
    """Move the history and the daemon's state to a new folder. Overrides stay."""
    folder = unused_folder(state_dir, name)
    folder.mkdir()
    for pattern in (f"{DATABASE}*", "plan.json", "*-cache.json", "state.json"):
        for path in list(state_dir.glob(pattern)):
            path.rename(folder / path.name)
    return folder


def _memory_for(state_dir: Path, clock: Clock) -> Memory:
    """Real and simulated time cannot share one history, so the other kind's is moved aside."""
    memory = Memory(state_dir)
    mark = memory.state.mark
    if mark is None or (mark.epoch == SIMULATED_EPOCH) == clock.stepped:
        return memory
    folder = set_state_aside(state_dir, "real-time" if clock.stepped else "fast-clock")
    message = f"the state so far was made on another kind of clock, and was moved to {folder}"
    _log.warning("state_set_aside", message=message)
    return Memory(state_dir)
