"""The same two hours, saved in many ways."""

import io
import json
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.files import sheets
from adapters.files.options import ReadOptions
from adapters.files.traces import read_trace
from config.errors import InputError
from tests.adapters.files.saved import ZONE, noted, read, refusal, save, utc

HEADER = "time,load_kw,wind_kw,heat_kw,price_per_kwh\n"
ONE, TWO = "2026-01-15T00:00Z,1234.5,200,3000,0.085\n", "2026-01-15T01:00Z,1100,0,2900,-0.01\n"
CLEAN = HEADER + ONE + TWO
GERMAN = (
    "Datum;Uhrzeit;Wärme [MW];Verbrauch [MW];Wind [MW];Preis [€/MWh]\n"
    "15.01.2026;01:00;3,0;1,2345;0,2;85\n15.01.2026;02:00;2,9;1,1;0;−10\n"
)
WAYS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "German, Windows-1252": GERMAN.replace("−", "-").encode("cp1252"),
    "German, Unicode minus": GERMAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "pipes": CLEAN.replace(",", "|"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("0.085", '"0,085"')
    .replace("-0.01", '"-0,01"'),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("3000", '"3,000"'),
    "thousands spaces": CLEAN.replace("1234.5", "1\u00a0234.5").replace("1100", "1'100"),
    "accountant's minus": CLEAN.replace("-0.01", "(0.01)"),
    "title": f"Load and price; by hour\nExported,2026-02-01 10:00 UTC\n\n{CLEAN}",
    "empty rows and columns": f"{HEADER}\n{ONE},,,,\n  \n{TWO}".replace("\n", ",,\n"),
    "totals": f"{CLEAN}Total,2334.5,200,5900,0.075\nSource: the site's meter\n",
    "header repeated": HEADER + ONE + HEADER + TWO,
    "row repeated": HEADER + ONE + TWO + ONE,
    "newest first": HEADER + TWO + ONE,
    "other case and order": "".join(
        ",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.upper().splitlines()
    ),
    "camel case": "Timestamp,LoadKW,WindKW,HeatKW,pricePerKwh\n" + ONE + TWO,
    "units row": "Time,Load,Wind,Heat,Price\n,kW,kW,kWth,EUR/kWh\n" + ONE + TWO,
    "unnamed time": CLEAN.removeprefix("time"),
    "remarks with semicolons": HEADER.replace("\n", ",remark\n")
    + (ONE + TWO).replace("\n", ",ok; checked\n"),
    "units in cells": "time,load,wind,heat,price\n"
    "2026-01-15T00:00Z,1.2345 MW,200 kW,3 MW,8.5 ct/kWh\n"
    "2026-01-15T01:00Z,1.1 MW,0 kW,2.9 MW,-1 ct/kWh\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "JSON": json.dumps(
        [dict(zip(HEADER.strip().split(","), r.split(","), strict=True)) for r in (ONE, TWO)]
    ),
}  # fmt: skip


def workbook(**rows_by_sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in rows_by_sheet.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


SHEET = [
    ["Meter export"],
    [],
    ["Date", "Time", "Load (MW)", "Wind (kW)", "Heat (kW)", "Price (EUR/kWh)"],
    [date(2026, 1, 15), time(1), 1.2345, 200, 3000, 0.085],
    [date(2026, 1, 15), time(2), 1.1, 0, "2900", -0.01],
]


def assert_clean(trace):
    assert trace.start == utc("2026-01-15T00:00")
    assert trace.load_kw.tolist() == [1234.5, 1100]
    assert trace.wind_kw.tolist() == [200, 0]
    assert trace.heat_kw.tolist() == [3000, 2900]
    assert trace.price_per_kwh.tolist() == [0.085, -0.01]


@pytest.mark.parametrize("way", WAYS)
def test_a_trace_saved_another_way_is_the_same_trace(tmp_path, way):
    assert_clean(read(tmp_path, WAYS[way]))


def test_a_clean_trace_has_no_notes(tmp_path):
    assert read(tmp_path, CLEAN).notes == ()


@pytest.mark.parametrize(
    ("way", "words"),
    [("totals", "row 4"), ("row repeated", "row 4"), ("thousands", "'3,000'")],
)
def test_what_was_assumed_or_left_out_is_noted(tmp_path, way, words):
    assert noted(read(tmp_path, WAYS[way]), words)


def test_a_workbook_is_read_from_the_sheet_that_has_the_load(tmp_path):
    assert_clean(
        read(tmp_path, workbook(About=[["Made by", "the meter"], ["Rows", 2]], Data=SHEET))
    )


def test_a_number_in_a_workbook_is_never_in_doubt(tmp_path):
    rows = [["time", "load_mw", "price_per_kwh"], [datetime.fromisoformat("2026-01-15"), 1.234, 1]]
    assert read(tmp_path, workbook(Data=rows)).load_kw.tolist() == [1234]


def test_two_suitable_sheets_need_the_sheet_option(tmp_path):
    content = workbook(Old=SHEET[:4], New=SHEET)
    assert "'Old', 'New'; choose one with --sheet" in refusal(tmp_path, content)
    assert "no 'newer'" in refusal(tmp_path, content, sheet="newer")
    assert_clean(read(tmp_path, content, sheet="new"))


def test_absent_wind_and_heat_are_zero_with_a_note(tmp_path):
    trace = read(tmp_path, "time,load_kw,wind_speed,price_per_kwh\n2026-01-15T00:00Z,5,9,0.1\n")
    assert (trace.wind_kw.tolist(), trace.heat_kw.tolist()) == ([0], [0])
    assert noted(trace, "no wind") and noted(trace, "no heat") and noted(trace, "'wind_speed'")


def test_columns_can_be_chosen_by_name_or_number(tmp_path):
    content = "Aika,A (kW),B (kW),C (kW),price_per_kwh\n2026-01-15T00:00Z,1,2,4,0.1\n"
    assert "--column load=NAME" in refusal(tmp_path, content)
    trace = read(tmp_path, content, columns={"load": "b (kw)", "wind": "2", "solar": "C (kW)"})
    assert (trace.load_kw[0], trace.wind_kw[0]) == (2, 5)


def test_the_only_power_column_is_the_load(tmp_path):
    trace = read(tmp_path, "time,Active power [W],price_per_kwh\n2026-01-15T00:00Z,1500,0.1\n")
    assert trace.load_kw[0] == 1.5 and noted(trace, "as the load")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (ONE + TWO, "no header row"),
        (CLEAN.replace("wind_kw", "load_kw"), "could each be the load"),
        (CLEAN.replace("1234.5", "1234,5"), "row 2: has 6 cells, but the header has 5"),
        (CLEAN.replace("1100", '"1100'), "row 3: a quote is never closed"),
        (CLEAN.replace("2026-01-15T01:00Z", "later"), "row 3: 'later' is not a date"),
        (CLEAN.replace("1100", "\x1b[2J"), r"row 3: '\x1b[2J' in 'load_kw' is not a number"),
        (CLEAN.replace("price_per_kwh", "remark"), "--prices FILE"),
        ("<!DOCTYPE html><html>Please log in", "a web page"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as .xlsx"),
        (b"PK\x03\x04 cut short", "not an .xlsx workbook"),
        ('{"records": [{"time": ', "not valid JSON"),
    ],
)
def test_a_bad_file_gets_a_message_with_the_cause(tmp_path, content, message):
    assert message in refusal(tmp_path, content)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    path = save(tmp_path, CLEAN)
    with path.open("ab") as file:
        file.truncate(201_000_000)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_trace(path, ZONE, 60)


def test_a_file_with_too_many_rows_is_refused(tmp_path):
    assert "2,000,000 rows" in refusal(tmp_path, HEADER + "1\n" * 2_000_001)


def test_a_workbook_with_too_many_cells_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 10)
    assert "10 cells" in refusal(tmp_path, workbook(Data=SHEET))


def test_a_zip_bomb_is_refused_before_it_is_unpacked(tmp_path):
    content = io.BytesIO(workbook(Data=SHEET))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(20_000_000))
    assert "unpacks to 20 MB" in refusal(tmp_path, content.getvalue())


@settings(max_examples=300)
@given(
    st.sampled_from([way for way in WAYS.values() if isinstance(way, str)]),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 9), st.text('019,;.:-+ "\n\teTZ/(²', max_size=4))
    ),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, edits):
    for share, length, inserted in edits[:3]:
        at = int(share * len(text))
        text = text[:at] + inserted + text[at + length :]
    path = save(tmp_path_factory.getbasetemp(), text)
    try:
        trace = read_trace(path, ZONE, 60, ReadOptions())
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert len(trace) and (trace.load_kw >= 0).all()
