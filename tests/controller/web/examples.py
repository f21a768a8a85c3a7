"""A site and a status to serve."""

import json
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection
from urllib.parse import urlsplit

from config.loader import parse_site
from controller.runtime.status import (
    Alarm,
    DeviceStatus,
    OutlookSlot,
    SignalStatus,
    Status,
    UnitStatus,
)

SCRIPT = "<script>alert(1)</script>"
NOW = datetime(2026, 2, 7, 9, 30, tzinfo=UTC)
HOUR_START = NOW.replace(minute=0)


def site(folder, **tables):
    unit = {
        "capacity_kw": 1000,
        "cost_per_kwh": 0.05,
        "running_cost_per_hour": 10,
        "start_cost": 100,
    }
    document = {
        "site": {"name": "Mill <b>&</b> Dairy", "timezone": "Europe/Copenhagen"},
        "generators": [unit | {"name": "chp"}, unit | {"name": SCRIPT}],
        "web": {"port": 0},
    }
    return parse_site(document | tables, folder / "site.toml")


def status(**changes):
    outlook = tuple(
        OutlookSlot(
            HOUR_START + timedelta(hours=hour),
            1500.0,
            200.0,
            900.0,
            0.12,
            hour < 14,
            {"chp": 900.0} | ({SCRIPT: 400.0} if hour >= 3 else {}),
        )
        for hour in range(25)
    )
    running = UnitStatus(
        "chp", "running", 1000.0, 900.0, 600.0, True, 900.0, HOUR_START, 0.0, 100.0, None, False,
        "Runs at 900 kW.",
    )  # fmt: skip
    stopped = UnitStatus(
        SCRIPT, "stopped", 1000.0, 0.0, 0.0, False, None, None, -25.0, 100.0, None, False,
        "Stays off.",
    )  # fmt: skip
    present = Status(
        site="Mill <b>&</b> Dairy",
        at=NOW,
        mode="control",
        policy="chase",
        note="",
        slot_start=HOUR_START,
        decided_at=HOUR_START,
        write_delay_s=0.04,
        price_per_kwh=0.12,
        signals={
            "load": SignalStatus(1500.0, "good"),
            "wind": SignalStatus(200.0, "good"),
            "heat": SignalStatus(None, "failed", "no reply"),
        },
        units=(running, stopped),
        devices=(DeviceStatus("meter", None, 0.012), DeviceStatus('heat "1"\\', "no reply", None)),
        alarms=(Alarm("device:heat", "the <i>heat</i> meter does not answer", HOUR_START),),
        outlook=outlook,
    )
    return replace(present, **changes)


def fetch(url, route, method="GET", body=None, **headers):
    """The response, with its body as `text`, and as `json` if it is that."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request(method, route, body, headers)
        response = connection.getresponse()
        response.text = response.read().decode()
    if response.headers.get_content_type() == "application/json":
        response.json = json.loads(response.text)
    return response
