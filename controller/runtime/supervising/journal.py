"""Telling the operator, once each, through the log, the history and the webhook."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, get_args

import structlog

from adapters.webhook import Webhook
from controller.history.records import CommandRecord, DecisionRecord, Event
from controller.history.writer import HistoryWriter
from controller.runtime.status import Alarm, Severity

_Change = Literal["alarm", "cleared"]

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Condition:
    """Something that is wrong now. It becomes an alarm once it has lasted `after_s`."""

    message: str
    after_s: float = 0.0
    severity: Severity = "warning"
    cause: str | None = None
    """The key of a condition from which this one follows, if that holds."""


class Journal:
    def __init__(
        self, site: str, alarms: dict[str, Alarm], writer: HistoryWriter, webhook: Webhook | None
    ) -> None:
        self._site = site
        self._writer = writer
        self._webhook = webhook
        self._noticed_at: dict[str, datetime] = {}
        self.alarms = alarms
        self.unsaved = False
        """Something was told that should be on disk before the next periodic save."""

    def update_alarms(
        self, conditions: Mapping[str, Condition], now: datetime, unjudged: Collection[str] = ()
    ) -> None:
        """Raise what is new in `conditions`, and clear what has gone from it.

        What is `unjudged` cannot be seen at present, and stays as it was.
        """
        if not (conditions or self.alarms or self._noticed_at):
            return
        standing = {key: at for key, at in self._noticed_at.items() if key in unjudged}
        noticed = {key: min(self._noticed_at.get(key, now), now) for key in conditions}
        self._noticed_at = standing | noticed
        shown = {alarm.key: alarm.severity for alarm in self.grouped()}
        for key in [key for key in self.alarms if key not in conditions and key not in unjudged]:
            self._announce("cleared", self.alarms.pop(key), now, told=key in shown)
        due = [
            key
            for key, condition in conditions.items()
            if key in self.alarms or (now - noticed[key]).total_seconds() >= condition.after_s
        ]
        roots, new = {key: _root(key, conditions) for key in due}, []
        # A consequence that is due does not wait for its cause, nor come before it.
        for key in dict.fromkeys([*roots.values(), *due]):
            condition, cause = conditions[key], None if roots.get(key, key) == key else roots[key]
            since = self.alarms[key].since if key in self.alarms else now
            new += [] if key in self.alarms else [key]
            self.alarms[key] = Alarm(key, condition.message, since, condition.severity, cause)
        for alarm in self.grouped():
            worse = _rank(alarm.severity) > _rank(shown.get(alarm.key, alarm.severity))
            if alarm.key in new:
                self._announce("alarm", alarm, now, told=True)
            elif alarm.key not in shown or (
                worse and any(c.key in new for c in alarm.consequences)
            ):
                self._tell("alarm", alarm, now)
            for consequence in (each for each in alarm.consequences if each.key in new):
                self._announce("alarm", consequence, now, told=False)

    def grouped(self) -> tuple[Alarm, ...]:
        """One alarm for each cause, with its consequences under it. The worst comes first."""
        groups = []
        for alarm in (each for each in self.alarms.values() if each.cause not in self.alarms):
            under = tuple(each for each in self.alarms.values() if each.cause == alarm.key)
            severity = max((each.severity for each in (alarm, *under)), key=_rank)
            groups.append(replace(alarm, severity=severity, cause=None, consequences=under))
        return tuple(sorted(groups, key=lambda alarm: -_rank(alarm.severity)))

    def note(
        self, kind: Literal["notice", "override", "service"], key: str, message: str, now: datetime
    ) -> None:
        _log.info(kind, key=key, message=message)
        self._writer.add(Event(now, kind, key, message))
        self.unsaved = True

    def decision(self, record: DecisionRecord) -> None:
        decision = record.decision
        units = zip(record.site.units, decision.units, strict=True)
        batteries = zip(record.site.batteries, decision.batteries, strict=False)
        batteries_kw = {battery.name: round(done.power_kw, 1) for battery, done in batteries}
        _log.info(
            "decision",
            slot=record.slot_start.isoformat(),
            cause=record.cause,
            policy=record.settings.name,
            price_per_kwh=record.forecast and round(record.forecast.price_per_kwh[0], 5),
            on_kw={unit.name: round(done.output_kw, 1) for unit, done in units if done.on},
            **({"batteries_kw": batteries_kw} if batteries_kw else {}),
            **({"note": decision.note} if decision.note else {}),
            **({"shadow": True} if record.plant else {}),
        )
        self._writer.add(record)
        self.unsaved = True

    def command(self, record: CommandRecord) -> None:
        failed = record.outcome == "failed"
        (_log.warning if failed else _log.info)(
            "command",
            unit=record.unit,
            action=record.action,
            setpoint_kw=record.setpoint_kw and round(record.setpoint_kw, 1),
            kind=record.kind,
            outcome=record.outcome,
            reason=record.reason,
            **({"detail": record.detail} if failed else {}),
        )
        self._writer.add(record)
        # Slew steps and trims can come every sample. They wait for the periodic save.
        self.unsaved |= record.action != "setpoint" and not failed

    def _announce(self, kind: _Change, alarm: Alarm, now: datetime, *, told: bool) -> None:
        """A consequence is only stored and logged: the webhook hears of it with its cause."""
        self._writer.add(Event(now, kind, alarm.key, alarm.message, alarm.severity, alarm.cause))
        self.unsaved = True
        if told:
            self._tell(kind, alarm, now)
        elif kind == "alarm":
            _log.warning("consequence", key=alarm.key, cause=alarm.cause, message=alarm.message)

    def _tell(self, kind: _Change, alarm: Alarm, now: datetime) -> None:
        log = _log.error if kind == "alarm" and alarm.severity != "info" else _log.info
        log(kind, key=alarm.key, message=alarm.message, severity=alarm.severity)
        if self._webhook is None:
            return
        consequences = [each.message for each in alarm.consequences]
        body = {
            "event": kind,
            "site": self._site,
            "at": now.isoformat(timespec="seconds"),
            "key": alarm.key,
            "message": alarm.message,
            "text": "; ".join([f"{self._site}: {kind}: {alarm.message}", *consequences]),
            "severity": alarm.severity,
            "consequences": consequences,
        }
        self._webhook.post(f"{kind}:{alarm.key}:{alarm.since.isoformat()}:{alarm.severity}", body)


def _root(key: str, conditions: Mapping[str, Condition]) -> str:
    while (cause := conditions[key].cause) in conditions:
        assert cause is not None
        key = cause
    return key


def _rank(severity: Severity) -> int:
    return get_args(Severity).index(severity)
