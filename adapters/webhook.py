"""Posting messages to a webhook: in order, once each, from an outbox that outlives restarts."""

import hashlib
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_json

from adapters.clock import Clock
from adapters.files.output import write_atomically
from adapters.http import Reply, request
from config.errors import InputError, OperationError
from config.feeds import Url
from config.secrets import read_secret
from config.web import WebhookConfig

OUTBOX = "webhook.json"
MAX_WAITING = 300
_REMEMBERED = 500
_FIRST_RETRY_S, _LONGEST_RETRY_S = 30.0, 900.0
_FAILURES_BEFORE_PROBLEM = 3
_LOSS_SHOWN_S = 3600.0
# These answers blame the message, so later ones must not wait behind it for ever.
_REFUSALS, _MOST_REFUSALS = (400, 413, 415, 422), 5


class _Outbox(BaseModel):
    waiting: dict[str, dict[str, Any]] = {}
    done: list[str] = []


class Webhook:
    """Thread-safe. Only the constructor raises, for a secret that is missing or malformed."""

    def __init__(self, config: WebhookConfig, state_dir: Path, clock: Clock) -> None:
        self._url = _address(config)
        self._headers = {"Content-Type": "application/json"}
        if config.token_secret:
            token = read_secret(config.token_secret).get_secret_value()
            self._headers["Authorization"] = f"Bearer {token}"
        self._path = state_dir / OUTBOX
        self._clock = clock
        self._lock = threading.Lock()
        self._delivering = threading.Lock()
        self._failures = self._refusals = 0
        self._retry_at_s = clock.monotonic_s()
        self._unreachable: str | None = None
        self._unsaved: str | None = None
        self._loss: str | None = None
        self._loss_until_s = 0.0
        self._outbox = self._load()

    @property
    def problem(self) -> str | None:
        """A fault while it lasts, or for an hour the loss of a message."""
        loss = self._loss if self._clock.monotonic_s() < self._loss_until_s else None
        problem = self._unreachable or self._unsaved or loss
        return problem and f"webhook: {problem}"

    def post(self, key: str, body: Mapping[str, Any]) -> None:
        """Put the message in the outbox, unless one with this key has been there."""
        message_id = hashlib.sha256(key.encode()).hexdigest()[:16]
        with self._lock:
            waiting = self._outbox.waiting
            if message_id in waiting or message_id in self._outbox.done:
                return
            waiting[message_id] = {**body, "id": message_id}
            if len(waiting) > MAX_WAITING:
                self._note_loss(f"over {MAX_WAITING} messages waited, and the oldest were dropped")
                self._finish(next(iter(waiting)))
            self._save()

    def deliver(self) -> None:
        """Send what waits, until the receiver fails. It is then left alone for a while."""
        with self._delivering:
            while self._clock.monotonic_s() >= self._retry_at_s:
                with self._lock:
                    if self._unsaved:
                        self._save()
                    message = next(iter(self._outbox.waiting.values()), None)
                if message is None or not self._send(message):
                    return
                with self._lock:
                    self._finish(message["id"])
                    self._save()

    def _send(self, message: dict[str, Any]) -> bool:
        """Whether this message is done with."""
        headers = self._headers | {"Idempotency-Key": message["id"]}
        body = to_json(message, inf_nan_mode="null", fallback=str)
        try:
            reply = request(self._url, body=body, headers=headers, timeout_s=10)
        except OperationError as error:
            self._back_off(str(error))
            return False
        if not (200 <= reply.status < 300 or self._refused_for_good(reply)):
            self._back_off(f"answers with status {reply.status}", reply.retry_after_s)
            return False
        self._failures = self._refusals = 0
        self._unreachable = None
        return True

    def _refused_for_good(self, reply: Reply) -> bool:
        self._refusals += reply.status in _REFUSALS
        if self._refusals >= _MOST_REFUSALS:
            self._note_loss(f"a message was refused with status {reply.status}, and dropped")
        return self._refusals >= _MOST_REFUSALS

    def _back_off(self, cause: str, asked_s: float | None = None) -> None:
        wait_s = min(_FIRST_RETRY_S * 2 ** min(self._failures, 10), _LONGEST_RETRY_S)
        self._retry_at_s = self._clock.monotonic_s() + max(wait_s, min(asked_s or 0, 3600))
        self._failures += 1
        if self._failures >= _FAILURES_BEFORE_PROBLEM:
            self._unreachable = cause

    def _note_loss(self, message: str) -> None:
        self._loss, self._loss_until_s = message, self._clock.monotonic_s() + _LOSS_SHOWN_S

    def _finish(self, message_id: str) -> None:
        self._outbox.waiting.pop(message_id, None)
        self._outbox.done = [*self._outbox.done, message_id][-_REMEMBERED:]

    def _load(self) -> _Outbox:
        try:
            return _Outbox.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return _Outbox()
        except (OSError, ValidationError):
            self._note_loss(f"{self._path} could not be read, and the messages in it are lost")
            return _Outbox()

    def _save(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, self._outbox.model_dump_json(fallback=str))
        except (OSError, InputError, OperationError) as error:
            self._unsaved = f"a restart would lose the waiting messages: {error}"
        else:
            self._unsaved = None


def _address(config: WebhookConfig) -> str:
    if config.url_secret is None:
        return str(config.url)
    try:
        return TypeAdapter(Url).validate_python(read_secret(config.url_secret).get_secret_value())
    except ValidationError:
        # Not chained, since the cause quotes the secret.
        raise InputError(
            f"the secret {config.url_secret} must be an address that starts with https:// or "
            "http://, with no user name or space in it"
        ) from None
