import json
import threading
import traceback
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from adapters import webhook
from adapters.stepped_clock import SteppedClock
from adapters.webhook import Webhook
from config.errors import InputError
from config.web import WebhookConfig


class Receiver(HTTPServer):
    """Answers with the statuses in `answers`, then with 200. None hangs up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hooks/s3cr3t"
        self.answers, self.requests, self.accepted = [], [], []
        self.reply_headers = {}
        self.on_request = lambda: None


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server = self.server
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        server.requests.append((self.headers, body))
        server.on_request()
        status = server.answers.pop(0) if server.answers else 200
        if status == 200:
            server.accepted.append(body["text"])
        if status:
            self.send_response_only(status)
            for name, value in server.reply_headers.items():
                self.send_header(name, value)
            self.end_headers()


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def clock():
    return SteppedClock(datetime(2026, 2, 5, tzinfo=UTC))


@pytest.fixture
def start(receiver, clock, tmp_path):
    return lambda: Webhook(WebhookConfig(url=receiver.url), tmp_path / "state", clock)


def post(hook, *keys):
    for key in keys:
        hook.post(key, {"text": key})


def keep_trying(hook, clock, times):
    for _ in range(times):
        hook.deliver()
        clock.advance(900)


def test_messages_go_out_in_order_and_only_when_delivering(start, receiver):
    hook = start()
    post(hook, "alarm", "cleared")
    assert receiver.requests == []
    hook.deliver()
    assert receiver.accepted == ["alarm", "cleared"]
    headers, body = receiver.requests[0]
    assert (headers["Content-Type"], headers["Idempotency-Key"]) == ("application/json", body["id"])


def test_each_key_goes_out_once_across_restarts(start, receiver):
    hook = start()
    post(hook, "sent", "sent")
    hook.deliver()
    post(hook, "waiting")
    hook = start()
    post(hook, "sent", "waiting")
    hook.deliver()
    start().deliver()
    assert receiver.accepted == ["sent", "waiting"]


def test_retries_wait_twice_as_long_each_time(start, receiver, clock):
    receiver.answers = [500, None, 302]
    hook, tried_at = start(), []
    post(hook, "alarm")
    for second in range(0, 300, 10):
        receiver.on_request = lambda second=second: tried_at.append(second)
        hook.deliver()
        clock.advance(10)
    assert tried_at == [0, 30, 90, 210]
    assert receiver.accepted == ["alarm"]


def test_a_receiver_that_asks_for_a_pause_gets_it(start, receiver, clock):
    receiver.answers, receiver.reply_headers = [429], {"Retry-After": "1000"}
    hook = start()
    post(hook, "alarm")
    keep_trying(hook, clock, 2)
    assert len(receiver.requests) == 1
    hook.deliver()
    assert receiver.accepted == ["alarm"]


def test_a_lasting_failure_is_a_problem_that_hides_the_address(
    receiver, clock, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOOK_URL", receiver.url)
    monkeypatch.setenv("HOOK_TOKEN", "t0ken")
    receiver.answers = [None] * 3
    hook = Webhook(WebhookConfig(url_secret="HOOK_URL", token_secret="HOOK_TOKEN"), tmp_path, clock)
    post(hook, "alarm")
    keep_trying(hook, clock, 2)
    assert hook.problem is None
    keep_trying(hook, clock, 1)
    assert "no connection" in hook.problem
    written = hook.problem + (tmp_path / "webhook.json").read_text()
    assert "s3cr3t" not in written and "t0ken" not in written
    hook.deliver()
    assert hook.problem is None
    assert receiver.requests[-1][0]["Authorization"] == "Bearer t0ken"


def test_a_malformed_secret_address_is_refused_without_being_shown(clock, tmp_path, monkeypatch):
    monkeypatch.setenv("HOOK_URL", "127.0.0.1/s3cr3t")
    with pytest.raises(InputError, match="HOOK_URL must be an address") as raised:
        Webhook(WebhookConfig(url_secret="HOOK_URL"), tmp_path, clock)
    assert "s3cr3t" not in "".join(traceback.format_exception(raised.value))


def test_a_message_that_is_refused_again_and_again_makes_way(start, receiver, clock):
    receiver.answers = [413] * 5
    hook = start()
    post(hook, "too large", "alarm")
    keep_trying(hook, clock, 5)
    assert receiver.accepted == ["alarm"]
    assert "refused with status 413, and dropped" in hook.problem
    clock.advance(3600)
    assert hook.problem is None


def test_posting_does_not_wait_for_a_delivery_in_progress(start, receiver):
    hook = start()
    receiver.on_request = lambda: post(hook, "meanwhile")
    post(hook, "first")
    hook.deliver()
    assert receiver.accepted == ["first", "meanwhile"]


def test_a_full_outbox_drops_the_oldest_and_says_so(start, receiver, monkeypatch):
    monkeypatch.setattr(webhook, "MAX_WAITING", 2)
    hook = start()
    post(hook, "a", "b", "c")
    hook.deliver()
    assert receiver.accepted == ["b", "c"]
    assert "dropped" in hook.problem


def test_messages_go_out_although_the_outbox_cannot_be_written(start, receiver, tmp_path):
    hook = start()
    (tmp_path / "state").write_text("a file where the folder should be")
    post(hook, "disk full")
    hook.deliver()
    assert receiver.accepted == ["disk full"]
    assert "a restart would lose" in hook.problem
    (tmp_path / "state").unlink()
    hook.deliver()
    assert hook.problem is None


def test_a_damaged_outbox_is_a_problem_but_stops_nothing(start, receiver, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/webhook.json").write_text('{"waiting": {"ab')
    hook = start()
    post(hook, "alarm")
    hook.deliver()
    assert receiver.accepted == ["alarm"]
    assert "could not be read" in hook.problem
