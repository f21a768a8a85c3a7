import csv
import io
import re
from datetime import UTC, datetime
from html.parser import HTMLParser

import numpy as np
import pytest
from rich.console import Console

from adapters.trace import Trace
from controller.history.records import Event
from controller.reports.backtest import backtest_document
from controller.reports.csv import render_csv
from controller.reports.html import render_html
from controller.reports.period import Period
from controller.reports.text import days_table, render_text
from controller.scheduling.model import Schedule
from controller.scheduling.perfect import Dispatch
from tests.controller.reports.histories import (
    DAY,
    MIDNIGHT,
    recorded_run,
    reported,
    site_file,
    with_slots,
)

NAMES = ("<script>alert(1)</script>", "=1+1", "[bold]{end}[/]")
DEAR_DAY = [0.1] * 24


def printed(renderable, width=160):
    console = Console(file=io.StringIO(), width=width)
    console.print(renderable)
    return console.file.getvalue()


class Page(HTMLParser):
    def __init__(self, document):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(render_html(document))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def paths(self, style):
        return [given["d"] for tag, given in self.tags if tag == "path" and given["class"] == style]


@pytest.fixture(scope="module")
def odd_names(tmp_path_factory):
    config = site_file(tmp_path_factory.mktemp("site"), NAMES, site={"name": "<b>Mill</b>"})
    records = recorded_run(config, DEAR_DAY, load_kw=3000, plant=lambda *_: (False, 0.0))
    return reported(config, [*records, Event(MIDNIGHT, "override", "x", "<img src=x>\x1b[2J")])


def test_names_and_notes_stay_text_in_the_page_which_fetches_nothing(odd_names):
    page = Page(odd_names)
    assert all(text in page.text for text in (*NAMES, "<b>Mill</b>", "<img src=x>"))
    assert not {"script", "img", "link"} & {tag for tag, _ in page.tags}
    assert not any({"src", "href", "style"} & given.keys() for _, given in page.tags)


def test_names_and_notes_stay_text_in_the_terminal(odd_names):
    text = printed(render_text(odd_names))
    assert all(name in text for name in NAMES)
    assert "\x1b" not in text


def test_no_figure_is_cut_short_in_a_narrow_terminal(odd_names):
    text = printed(render_text(odd_names), width=60)
    assert "7,200.00" in text
    assert "…" not in text


def test_the_csv_adds_up_to_the_totals_and_holds_no_formula(odd_names):
    rows = list(csv.DictReader(io.StringIO(render_csv(odd_names))))
    assert (len(rows), rows[1]["time"]) == (24, "2026-02-05T01:00:00+00:00")
    assert sum(float(row["perfect_cost"]) for row in rows) == 3 * (100 + 24 * 60)
    assert rows[0]["'=1+1_perfect_kw"] == "1000"


def test_a_run_is_drawn_at_its_hours_and_a_gap_breaks_the_line(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, [0.02] * 6 + [0.1] * 12)
    page = Page(reported(config, with_slots(records, [2], heat_kw=None)))
    assert page.paths("area actual shade4") == ["M250 0H750V1000H250Z"]
    assert re.findall(r"M([\d.]+)", page.paths("line price")[0]) == ["0", "125"]


@pytest.mark.parametrize("prices", [[], [0.0], [-0.05] * 24, [0.02] * 24, [0.02] * 24 * 40])
def test_odd_periods_render_without_nan(tmp_path, prices):
    config = site_file(tmp_path, policy={"lookahead_hours": 0})
    period = Period.month(DAY, UTC) if len(prices) > 24 else None
    document = reported(config, recorded_run(config, prices), period)
    renderings = render_html(document), render_csv(document), printed(render_text(document))
    for text in (*renderings, printed(days_table([document, document]))):
        assert not re.search(r"\b(nan|inf|None)\b|-0\.0+\b", text)


def test_the_table_of_days_has_a_line_each_and_their_sum(odd_names):
    lines = printed(days_table([odd_names, odd_names])).splitlines()
    day = ["2026-02-05", "24", "7,200.00", "4,620.00", "7,200.00", "1.558", "0.0%"]
    assert lines[-2].split() == day
    assert lines[-1].split()[:4] == ["Total", "48", "14,400.00", "9,240.00"]


def test_a_backtest_splits_its_gap_and_shows_the_bound_that_a_day_does_not(tmp_path, odd_names):
    def from_slot(first):
        on = (np.arange(6) >= first)[:, None]
        return Schedule(on, 1000.0 * on)

    flat = [np.full(8, value) for value in (1000.0, 0.0, 0.0, 0.1)]
    trace = Trace(datetime(2026, 2, 5, tzinfo=UTC), 60, *flat)
    perfect = Dispatch(from_slot(0), 460.0, 460.0, timed_out=False)
    document = backtest_document(
        site_file(tmp_path), trace, 2, from_slot(3), perfect, policy="chase", exact=from_slot(2)
    )
    causes = document["gap_by_cause"]
    assert (causes["forecast_error"], causes["deciding_online"], document["gap"]) == (40, 80, 120)
    assert document["from"] == "2026-02-05T02:00:00+00:00"
    assert "at most 1.80 times PD" in Page(document).text
    assert "Worst case" not in Page(odd_names).text


@pytest.mark.parametrize(("lower_bound", "ratio"), [(459.0, 1), (300.0, None)])
def test_after_a_time_out_there_is_a_ratio_only_if_pd_is_nearly_proven(
    tmp_path, lower_bound, ratio
):
    flat = [np.full(6, value) for value in (1000.0, 0.0, 0.0, 0.1)]
    schedule = Schedule(np.ones((6, 1), dtype=bool), np.full((6, 1), 1000.0))
    perfect = Dispatch(schedule, 460.0, lower_bound, timed_out=True)
    document = backtest_document(
        site_file(tmp_path),
        Trace(MIDNIGHT, 60, *flat),
        0,
        schedule,
        perfect,
        policy="mpc",
        exact=schedule,
    )
    assert (document["ratio"], document["captured_share"]) == (ratio, ratio)
    assert f"none costs less than {lower_bound:.0f} EUR" in " ".join(document["notes"])
