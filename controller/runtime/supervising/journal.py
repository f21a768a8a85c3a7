"""Telling the operator, once each, through the log, the history and the webhook."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import structlog

from adapters.webhook import Webhook
from controller.history.records import CommandRecord, DecisionRecord, Event
from controller.history.writer import HistoryWriter
from controller.runtime.status import Alarm

_log = structlog.get_logger(__name__)


@dataclass(frozen=True, slots=True)
class Condition:
    """Something that is wrong now. It becomes an alarm once it has lasted `after_s`."""

    message: str
    after_s: float = 0.0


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
        standing = {key: at for key, at in self._noticed_at.items() if key in unjudged}
        noticed = {key: min(self._noticed_at.get(key, now), now) for key in conditions}
        self._noticed_at = standing | noticed
        for key in [key for key in self.alarms if key not in conditions and key not in unjudged]:
            over = self.alarms.pop(key)
            self._announce("cleared", over, now)
        for key, condition in conditions.items():
            if key in self.alarms:
                self.alarms[key] = Alarm(key, condition.message, self.alarms[key].since)
            elif (now - self._noticed_at[key]).total_seconds() >= condition.after_s:
                self.alarms[key] = Alarm(key, condition.message, now)
                self._announce("alarm", self.alarms[key], now)

    def note(
        self, kind: Literal["notice", "override"], key: str, message: str, now: datetime
    ) -> None:
        _log.info(kind, key=key, message=message)
        self._writer.add(Event(now, kind, key, message))
        self.unsaved = True

    def decision(self, record: DecisionRecord) -> None:
        decision = record.decision
        units = zip(record.site.units, decision.units, strict=True)
        _log.info(
            "decision",
            slot=record.slot_start.isoformat(),
            cause=record.cause,
            policy=record.settings.name,
            price_per_kwh=record.forecast and round(record.forecast.price_per_kwh[0], 5),
            on_kw={unit.name: round(done.output_kw, 1) for unit, done in units if done.on},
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
        self.unsaved |= record.action != "setpoint"

    def _announce(self, kind: Literal["alarm", "cleared"], alarm: Alarm, now: datetime) -> None:
        (_log.error if kind == "alarm" else _log.info)(kind, key=alarm.key, message=alarm.message)
        self._writer.add(Event(now, kind, alarm.key, alarm.message))
        self.unsaved = True
        if self._webhook is not None:
            body = {
                "event": kind,
                "site": self._site,
                "at": now.isoformat(timespec="seconds"),
                "key": alarm.key,
                "message": alarm.message,
                "text": f"{self._site}: {kind}: {alarm.message}",
            }
            self._webhook.post(f"{kind}:{alarm.key}:{alarm.since.isoformat()}", body)
