"""The daemon's log on stderr: JSON lines, or text for a terminal."""

import json
import logging
import sys
from typing import Literal
from zoneinfo import ZoneInfo

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from adapters.clock import Clock
from adapters.systemd import logging_to_journal
from controller.reports.wording import printable

LogFormat = Literal["auto", "json", "text"]

_SYSLOG_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each line, since a progress bar stands in for it."""

    def __init__(self) -> None:
        super().__init__()
        self._journal = logging_to_journal()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"<{_SYSLOG_PRIORITIES.get(record.levelname.lower(), 6)}>" * self._journal
        try:
            sys.stderr.write(f"{prefix}{self.format(record)}\n")
        except OSError:
            # A full disk or a closed pipe under the log must not stop control.
            self.handleError(record)


def configure_logging(
    clock: Clock,
    zone: ZoneInfo,
    form: LogFormat = "auto",
    *,
    brief: bool = False,
    debug: bool = False,
) -> None:
    """A `brief` log leaves out decisions and setpoints."""
    as_text = form == "text" or (form == "auto" and sys.stderr.isatty())

    def add_time(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
        now = clock.now()
        event["timestamp"] = (
            f"{now.astimezone(zone):%Y-%m-%d %H:%M:%S}" if as_text else f"{now:%Y-%m-%dT%H:%M:%SZ}"
        )
        return event

    shared: list[Processor] = [
        structlog.stdlib.add_log_level,
        add_time,
        structlog.processors.format_exc_info,
    ]
    renderer = _text if as_text else _json
    handler = _Stderr()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared)
    )
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("controller", "adapters"):
        logging.getLogger(package).setLevel(logging.DEBUG if debug else logging.INFO)
    structlog.configure(
        processors=[
            *([_without_routine] if brief else []),
            *shared,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )


def _without_routine(_: WrappedLogger, level: str, event: EventDict) -> EventDict:
    if event["event"] == "decision" or (event.get("action") == "setpoint" and level == "info"):
        raise structlog.DropEvent
    return event


def _json(_: WrappedLogger, __: str, event: EventDict) -> str:
    first = {key: event[key] for key in ("timestamp", "level", "event")}
    return json.dumps({**first, **event}, default=str, ensure_ascii=False)


def _text(_: WrappedLogger, __: str, event: EventDict) -> str:
    """One line for a person. The JSON log and `report` have the rest."""
    name, level, at = event.pop("event"), event.pop("level"), event.pop("timestamp")
    trace = event.pop("exception", None)
    if name == "daily_report":
        words = f"{event['date']}: {event['summary']}"
    elif name == "command":
        setpoint = "" if event["setpoint_kw"] is None else f" {event['setpoint_kw']:g} kW"
        words = f"{event['unit']} {event['action']}{setpoint}, {event['outcome']}. "
        words += event.get("detail") or event["reason"]
    elif name == "decision":
        units = ", ".join(f"{unit} {kw:g} kW" for unit, kw in event["on_kw"].items())
        words = f"{event['cause']}: {'would run' if event.get('shadow') else 'run'} "
        words += f"{units or 'no unit'}. {event.get('note', '')}"
    elif name == "cleared":
        words = f"no longer so: {event['message']}"
    else:
        words = event.get("message") or " ".join(f"{k}={v}" for k, v in event.items())
    line = printable(f"{at} {level:<7} {name:<12} {words}")
    return f"{line}\n{trace}" if trace else line
