"""The page in Chromium: over a running demo, and over statuses that a demo does not reach."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from controller.history.store import History
from controller.runtime.status import Alarm, BatteryStatus, PeakStatus, SignalStatus, StoreStatus
from controller.web.server import serving
from tests.controller.history.examples import slot
from tests.controller.web.examples import NOW, SCRIPT, fetch, site, status

PATIENCE_S = 240
expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    path = next(filter(None, found), None)
    if path is None:
        missing = "there is no chromium, chromium-browser or google-chrome on the PATH"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking"]
        )


@contextmanager
def opened(browser, url, **options):
    """The page, far from the site's time zone. No script may fail, and nothing be refused."""
    with browser.new_context(timezone_id="America/Los_Angeles", **options) as context:
        context.set_default_timeout(PATIENCE_S * 1000)
        page, faults = context.new_page(), []
        page.on("dialog", lambda dialog: (faults.append("dialog"), dialog.dismiss()))
        page.on("pageerror", faults.append)
        page.on("console", lambda m: re.search("Policy|Trusted", m.text) and faults.append(m.text))
        page.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        page.goto(url)
        yield page
        assert faults == []


@contextmanager
def demo(folder, *options):
    unit = {"cost_per_kwh": 0.05, "running_cost_per_hour": 5, "start_cost": 40, "heat_ratio": 1.5}
    document = {
        "site": {"name": "Mill <b>&</b> Dairy", "timezone": "Europe/Copenhagen"},
        "heat": {"boiler_cost_per_kwh": 0.02},
        "generators": [
            unit | {"name": "chp", "capacity_kw": 500},
            unit | {"name": SCRIPT, "capacity_kw": 200},
        ],
    }
    (folder / "mill.toml").write_text(tomli_w.dumps(document))
    arguments = "demo --config mill.toml --from 2026-02-02T20:00 --days 2 --serve --port 0"
    log = folder / "log"
    with log.open("w") as output:
        command = [sys.executable, "-m", "controller.cli", *arguments.split(), *options]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE_S
        while not (url := re.search(r"Open (http://\S+/)", log.read_text())):
            assert process.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield process, url[1]
    finally:
        process.kill()
        process.wait()


def luminance(page, selector, css_property):
    colour = page.locator(selector).evaluate(f"e => getComputedStyle(e).{css_property}")
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 765


def shows_now_ahead_and_past_with_names_as_text(page, url):
    expect(page.get_by_role("heading", level=1)).to_have_text("Mill <b>&</b> Dairy")
    expect(page.locator("#mode")).to_have_text("In control")
    expect(page.locator("#units th")).to_have_text(["chp", SCRIPT])
    expect(page.locator("#plan .name")).to_have_text(["chp", SCRIPT])
    expect(page.locator("#day-schedule .name")).to_have_text(["chp", SCRIPT])
    expect(page.locator("canvas")).to_have_count(4)
    expect(page.locator("body script")).to_have_count(0)
    expect(page.locator("#bound")).to_contain_text(re.compile("worst.case", re.IGNORECASE))
    expect(page.locator("#day-summary")).to_contain_text(
        fetch(url, "/api/v1/days/2026-02-03").json["summary"]
    )
    assert not re.search("NaN|undefined|null|Infinity", page.inner_text("body"))


def days_of(url):
    return fetch(url, "/api/v1/days").json["days"]


def in_money(amount):
    return f"{amount:,.{2 * (abs(amount) < 100)}f} EUR".replace("-", "−")


def leads_with_the_gain_over_a_thermostat_and_adds_it_up_by_month(page, url):
    gains = [day["heat_led_cost"] - day["actual_cost"] for day in days_of(url)]
    expect(page.locator("#earned-title")).to_contain_text("heat-led")
    totals = [in_money(amount) for amount in (gains[-1], sum(gains), sum(gains))]
    expect(page.locator("#totals .big")).to_have_text(totals)
    page.select_option("#span", "month")
    page.hover("#savings .u-over")
    expect(page.locator("#savings .u-value")).to_contain_text(["Feb 2026", totals[1]])


def fits_a_phone_in_light_and_dark(page):
    page.set_viewport_size({"width": 340, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 340")
    assert luminance(page, "body", "backgroundColor") > 0.9 > 0.2 > luminance(page, "h1", "color")
    page.emulate_media(color_scheme="dark")
    assert luminance(page, "body", "backgroundColor") < 0.2 < 0.9 < luminance(page, "h1", "color")


def leads_by_keyboard_to_an_earlier_days_report(page):
    def tab_to(selector):
        for _ in range(20):
            page.keyboard.press("Tab")
            if page.locator(f"{selector}:focus").count():
                return page.keyboard.press("Enter")
        pytest.fail(f"Tab does not reach {selector}")

    expect(page.locator("#day-summary")).not_to_be_empty()
    tab_to("#panels summary")
    expect(page.locator("#course-table tbody tr:visible").nth(24)).to_be_visible()
    tab_to("#earlier")
    expect(page.locator("#day")).to_have_value("2026-02-02")
    tab_to("#day-link")
    expect(page.get_by_role("heading", level=1)).to_have_text("Monday 2 February 2026")
    expect(page.locator("body")).to_contain_text(SCRIPT)
    page.go_back()


def says_when_the_daemon_stops_answering_and_recovers(page, process):
    expect(page.locator("#mode")).to_be_visible()
    process.send_signal(signal.SIGSTOP)
    expect(page.get_by_role("alert")).to_contain_text("stopped answering")
    expect(page.locator("#mode")).to_be_hidden()
    process.send_signal(signal.SIGCONT)
    expect(page.get_by_role("alert")).to_be_hidden()


def test_an_operator_follows_a_running_demo(browser, tmp_path):
    with demo(tmp_path) as (process, url), opened(browser, url) as page:
        shows_now_ahead_and_past_with_names_as_text(page, url)
        leads_with_the_gain_over_a_thermostat_and_adds_it_up_by_month(page, url)
        page.reload()
        fits_a_phone_in_light_and_dark(page)
        page.set_viewport_size({"width": 1200, "height": 700})
        leads_by_keyboard_to_an_earlier_days_report(page)
        says_when_the_daemon_stops_answering_and_recovers(page, process)


def test_a_shadow_run_leads_with_what_it_would_have_saved_on_a_phones_first_screen(
    browser, tmp_path
):
    phone = {"viewport": {"width": 390, "height": 660}}
    with demo(tmp_path, "--shadow") as (_, url), opened(browser, url, **phone) as page:
        days = [day["shadow"] for day in days_of(url)]
        saved = [day["plant_cost"] - day["controller_cost"] for day in days]
        assert min(map(abs, saved)) > 1
        expect(page.locator("#earned-title")).to_have_text("The controller would have saved")
        totals = [in_money(amount) for amount in (saved[-1], sum(saved), sum(saved))]
        expect(page.locator("#totals .big")).to_have_text(totals)
        tops = [page.locator(part).bounding_box()["y"] for part in ("#totals", "#health", "#next")]
        assert tops == sorted(tops)
        expect(page.locator("#next")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollHeight") < 2000
        page.click("#reported > summary")
        expect(page.locator("#day-gap")).to_contain_text("would have saved")
        expect(page.locator("#day-gap")).to_contain_text("real plant's gap")
        assert not re.search("not following|Δ", page.text_content("body"))


def test_a_whole_plant_shows_its_stores_heaters_peak_and_graded_alarms(browser, tmp_path):
    engine, other = status().units
    heater = replace(engine, name="pump", kind="heater", power_kw=-100.0, heat_kw=300.0)
    booked = replace(other, booked=("in maintenance from Monday",))
    battery = BatteryStatus("cells", "running", 500, 200, -50.0, -50.0, None, False, "Charges.")
    follows = Alarm("signal:store", "the level is estimated", NOW)
    whole = status(
        units=(engine, booked, heater),
        batteries=(battery,),
        store=StoreStatus(2000, 500),
        peak=PeakStatus(640, 650),
        signals=status().signals | {"heat": SignalStatus(700.0, "good")},
        alarms=(
            Alarm("prices", "no prices", NOW, "info"),
            Alarm("device:tank", "tank is silent", NOW, "critical", consequences=(follows,)),
        ),
    )
    with History(tmp_path / "state") as history:
        history.add([replace(slot(0), start=NOW.replace(hour=2, minute=0), load_kw=4321.0)])
    with serving(site(tmp_path), lambda: whole) as url, opened(browser, url) as page:
        expect(page.locator("#health .bad")).to_have_text("2 alarms")
        expect(page.locator(".alarm b")).to_contain_text(["Critical", "Info"])
        expect(page.locator(".alarm.bad li")).to_have_text("The level is estimated")
        # 1,500 kW of load, 100 of the heater and 50 of charging, less 200 of wind and 900 made.
        expect(page.locator("#power")).to_contain_text("Grid (calculated) 550 kW")
        expect(page.locator("#power")).to_contain_text("Heaters 100 kW")
        # 600 and 300 kW of heat, for a demand of 700.
        expect(page.locator("#heat")).to_contain_text("Store (25% full) 200 kW")
        expect(page.locator("#units")).to_contain_text("Booked: In maintenance from Monday")
        expect(page.locator("#power-panel")).to_contain_text("Billed peak")
        expect(page.locator("#level-panel .u-label")).to_contain_text(["Heat store", "cells"])
        rows = page.locator("#course-table tbody tr")
        expect(rows).to_have_count(26)
        expect(rows.first).to_contain_text(re.compile("Sat 03:00.*4,321 kW"))


def test_the_figures_are_the_sites_and_a_missing_reading_is_never_a_zero(browser, tmp_path):
    shown = [status()]
    with serving(site(tmp_path), lambda: shown[0]) as url, opened(browser, url) as page:
        expect(page.locator("#clock")).to_contain_text("7 Feb 2026, 10:30")
        # 1,500 kW of load, less 200 of wind and 900 from the units.
        expect(page.locator("#power")).to_contain_text("Grid (calculated) 400 kW")
        expect(page.locator("#heat")).to_contain_text("Boiler (calculated) unknown")
        expect(page.locator("#units .why")).to_have_text([unit.reason for unit in shown[0].units])
        expect(page.locator("#alarms")).to_contain_text("The <i>heat</i> meter does not answer")
        expect(page.locator("#next")).to_have_text(f"Next: {SCRIPT} starts at Sat 13:00.")
        expect(page.locator("#earned-note")).to_contain_text("No day has been reported yet")

        lost = replace(shown[0].units[0], state="unknown", power_kw=None, heat_kw=None)
        shown[0] = status(mode="safe_state", units=(lost,), outlook=(), making_progress=False)
        expect(page.get_by_role("alert")).to_contain_text("stalled")
        expect(page.locator("#power")).to_contain_text("Units unknown")
        expect(page.locator("#next")).to_have_text("There is no plan at the moment.")


def test_the_page_works_behind_its_password(browser, tmp_path, monkeypatch):
    monkeypatch.setenv("PAGE_TOKEN", "a-long-enough-token")
    config = site(tmp_path, web={"port": 0, "token_secret": "PAGE_TOKEN"})
    credentials = {"username": "anyone", "password": "a-long-enough-token"}
    with serving(config, status) as url, opened(browser, url, http_credentials=credentials) as page:
        expect(page.locator("#headline")).to_contain_text("Running: chp, making 900 kW")
