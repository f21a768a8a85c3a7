import base64
import math
import re
import socket
import threading
from datetime import date
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from structlog.testing import capture_logs

from config.errors import InputError, OperationError
from controller.history.store import History
from controller.web import server
from controller.web.app import create_app
from controller.web.server import serving
from tests.controller.history.examples import REPORT, slot
from tests.controller.web.examples import SCRIPT, fetch, site, status

ROUTES = [
    "/",
    "/static/main.js",
    "/api/v1/site",
    "/api/v1/status",
    "/api/v1/days",
    "/healthz",
    "/metrics",
]


@pytest.fixture
def url(tmp_path):
    with serving(site(tmp_path), status) as url:
        yield url


@pytest.fixture
def reports(tmp_path):
    with History(tmp_path / "state") as history:
        for day in (date(2024, 1, 1), date(2026, 2, 4), date(2026, 2, 5)):
            history.save_report(day, REPORT | {"date": str(day), "to": "2026-02-06T00:00:00+01:00"})


def connect(url):
    return socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)


def test_it_listens_on_loopback_and_lets_the_port_go_afterwards(tmp_path):
    with serving(site(tmp_path), status) as url:
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", url)
        fetch(url, "/")
        same_port = site(tmp_path, web={"port": urlsplit(url).port})
        with pytest.raises(OperationError, match="already in use"), serving(same_port, status):
            pass
    with serving(same_port, status) as again:
        assert again == url


def test_the_status_is_json_with_null_for_what_is_unknown(tmp_path):
    with serving(site(tmp_path), lambda: status(price_per_kwh=math.nan)) as url:
        answer = fetch(url, "/api/v1/status").json
    assert answer["at"] == "2026-02-07T09:30:00Z"
    assert answer["price_per_kwh"] is None
    assert answer["signals"]["heat"] == {"value": None, "quality": "failed", "cause": "no reply"}
    assert [unit["name"] for unit in answer["units"]] == ["chp", SCRIPT]


def test_the_bound_is_for_the_highest_price_seen_or_published(url, tmp_path):
    with History(tmp_path / "state") as history:
        history.add([slot(price_per_kwh=0.2)])
    bound = fetch(url, "/api/v1/site").json["bound"]
    # α = (0.05 + 10 / 1000) / 0.2 = 0.3, and the units are fast.
    assert bound["ratio"] == pytest.approx(3 - 2 * 0.3)


def test_no_bound_is_claimed_once_a_price_was_negative(url, tmp_path):
    with History(tmp_path / "state") as history:
        history.add([slot(price_per_kwh=-0.01)])
    bound = fetch(url, "/api/v1/site").json["bound"]
    assert (bound["ratio"], bound["unmet"]) == (None, ["a price is negative"])


@pytest.mark.parametrize(
    ("query", "dates"),
    [
        ("", ["2026-02-04", "2026-02-05"]),
        ("?from=2026-02-04&to=2026-02-05", ["2026-02-04"]),
        ("?from=2024-01-01", ["2024-01-01"]),
        ("?to=2024-06-01", ["2024-01-01"]),
    ],
)
def test_days_are_the_last_year_or_the_range_asked_for(url, reports, query, dates):
    assert [day["date"] for day in fetch(url, f"/api/v1/days{query}").json["days"]] == dates


def test_a_day_is_the_stored_document(url, reports):
    assert fetch(url, "/api/v1/days/2026-02-05").json["series"] == REPORT["series"]


@pytest.mark.parametrize(
    ("route", "code"),
    [
        ("/api/v1/days/2026-02-06", 404),
        ("/reports/2026-02-06.html", 404),
        ("/api/v1/days/yesterday", 400),
        ("/api/v1/days?from=9999-12-31", 400),
        ("/api/v1/days?from=2026-02-05&to=2026-02-05", 400),
        ("/api/v1/days?from=2020-01-01&to=2026-01-01", 400),
        ("/static/../app.py", 404),
    ],
)
def test_a_bad_request_gets_its_cause_in_json(url, reports, route, code):
    answer = fetch(url, route)
    assert answer.status == code
    assert answer.json["error"]


def test_every_route_answers_before_there_is_a_history_and_creates_none(url, tmp_path):
    assert [fetch(url, route).status for route in ROUTES] == [200] * len(ROUTES)
    assert not (tmp_path / "state").exists()


def test_a_damaged_history_takes_only_the_past_away(url, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/history.sqlite").write_bytes(b"garbage " * 1000)
    assert [route for route in ROUTES if fetch(url, route).status != 200] == ["/api/v1/days"]
    assert "is damaged" in fetch(url, "/api/v1/days").json["error"]
    assert "chase_ems_history_readable 0.0\n" in fetch(url, "/metrics").text


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
def test_it_is_read_only(url, method):
    assert {fetch(url, route, method).status for route in ROUTES} == {405}


def test_every_answer_forbids_inline_and_foreign_script(url):
    for route in [*ROUTES, "/nothing"]:
        headers = fetch(url, route).headers
        policy = headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "script-src 'self';" in policy
        assert "unsafe" not in policy
        assert headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize(
    ("host", "code"),
    [
        ("localhost:9000", 200),
        ("[::1]:8350", 200),
        ("EMS.example.org.", 200),
        ("other.example.org", 421),
        ("localhost.example.org", 421),
        ("127.0.0.1.example.org", 421),
        ("other.example.org@localhost", 421),
        ("192.0.2.7", 421),
        ("", 421),
    ],
)
def test_foreign_host_headers_are_refused(tmp_path, host, code):
    config = site(tmp_path, web={"port": 0, "allowed_hosts": ["ems.example.org"]})
    with serving(config, status) as url:
        assert fetch(url, "/api/v1/status", Host=host).status == code


def test_on_all_addresses_any_address_is_ours_but_no_unlisted_name(tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "a-long-enough-token")
    config = site(tmp_path, web={"host": "0.0.0.0", "token_secret": "PAGE_TOKEN"})
    client = create_app(config, status).test_client()
    for host, code in (("192.0.2.7:8350", 200), ("other.example.org", 421)):
        headers = {"Host": host, "Authorization": "Bearer a-long-enough-token"}
        assert client.get("/healthz", headers=headers).status_code == code


def test_with_a_token_every_route_needs_it_as_password_or_bearer(tmp_path, monkeypatch):
    def basic(password):
        return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()

    token = "bGlrZSBvcGVuc3NsIG1ha2Vz+/8="
    monkeypatch.setenv("PAGE_TOKEN", token)
    with serving(site(tmp_path, web={"port": 0, "token_secret": "PAGE_TOKEN"}), status) as url:
        assert {fetch(url, route).status for route in ROUTES} == {401}
        assert fetch(url, "/").headers["WWW-Authenticate"].startswith("Basic")
        for wrong in (basic("wröng"), basic(""), f"Bearer {token[:-1]}", "Bearer", "Basic ???"):
            assert fetch(url, "/healthz", Authorization=wrong).status == 401
        for right in (basic(token), f"Bearer {token}"):
            assert fetch(url, "/healthz", Authorization=right).status == 200


@pytest.mark.parametrize(("token", "cause"), [("", "is not set"), ("short", "too easy to guess")])
def test_it_does_not_start_without_a_sound_token(tmp_path, monkeypatch, token, cause):
    monkeypatch.setenv("PAGE_TOKEN", token)
    config = site(tmp_path, web={"port": 0, "token_secret": "PAGE_TOKEN"})
    with pytest.raises(InputError, match=cause), serving(config, status):
        pass


@pytest.mark.parametrize(("progress", "code"), [(True, 200), (False, 503)])
def test_health_follows_progress_and_not_alarms(tmp_path, progress, code):
    with serving(site(tmp_path), lambda: status(making_progress=progress)) as url:
        answer = fetch(url, "/healthz")
    assert (answer.status, answer.json) == (code, {"ok": progress, "mode": "control", "alarms": 1})


def test_metrics_escape_names_and_leave_out_what_is_unknown(url, reports):
    lines = fetch(url, "/metrics").text.splitlines()
    assert {
        'chase_ems_unit_power_kw{unit="chp"} 900.0',
        'chase_ems_unit_state{unit="chp",state="running"} 1.0',
        'chase_ems_mode{mode="safe_state"} 0.0',
        r'chase_ems_device_up{device="heat \"1\"\\"} 0.0',
        'chase_ems_signal_good{signal="heat"} 0.0',
        'chase_ems_alarm{key="device:heat"} 1.0',
        "chase_ems_report_actual_cost 480.0",
        "chase_ems_report_timestamp_seconds 1770332400.0",
    } <= set(lines)
    unknown = ('chase_ems_signal_kw{signal="heat"}', "chase_ems_report_captured_share")
    assert not [line for line in lines if line.startswith(unknown)]


def test_the_example_alert_rules_use_only_metrics_that_exist(url):
    rules = (Path(__file__).parents[3] / "docs/prometheus-rules.yml").read_text()
    used = set(re.findall(r"chase_ems_\w+", rules))
    assert used and used <= set(re.findall(r"# TYPE (\w+)", fetch(url, "/metrics").text))


def test_a_crash_is_logged_once_and_shows_nothing_of_itself(tmp_path):
    with capture_logs() as logs, serving(site(tmp_path), lambda: 1 / 0) as url:
        answers = [fetch(url, "/healthz") for _ in range(3)]
        assert fetch(url, "/").status == 200
    assert {answer.status for answer in answers} == {500}
    assert "division" not in answers[0].text
    assert [log["event"] for log in logs] == ["web_request_failed"]


def test_a_stuck_request_leaves_the_others_answered(tmp_path):
    entered, released = threading.Event(), threading.Event()

    def stuck():
        entered.set()
        released.wait()
        return status()

    with serving(site(tmp_path), stuck) as url, connect(url) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        entered.wait()
        try:
            assert fetch(url, "/").status == 200
        finally:
            released.set()


def test_clients_that_never_finish_their_request_hold_no_thread(url):
    clients = [connect(url) for _ in range(20)]
    for client in clients:
        client.sendall(b"GET / HTTP/1.1\r\nHost: loc")
    assert fetch(url, "/healthz").status == 200
    for client in clients:
        client.close()


def test_a_connection_is_dropped_when_its_time_is_up(url, monkeypatch):
    monkeypatch.setattr(server, "CONNECTION_LIFE_S", 0.0)
    with connect(url) as client:
        assert client.recv(1) == b""


def test_a_connection_gets_one_answer_however_many_it_asks_for(url):
    with connect(url) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n" * 10)
        assert client.makefile("rb").read().count(b"HTTP/1.1 200") == 1


def test_a_large_body_is_refused_before_it_is_sent(url):
    assert fetch(url, "/", "POST", **{"Content-Length": "1000000"}).status == 413
