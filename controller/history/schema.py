"""The tables, and the steps that bring a file of any earlier release up to date.

A released step never changes. To change the format, append a step, and store a file of the new
version for the tests. New fields of the stored dataclasses need defaults. docs/history.md describes
the tables for those who query them.
"""

import sqlite3

APPLICATION_ID = int.from_bytes(b"CHSE")

_VERSION_1 = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE sites (id INTEGER PRIMARY KEY, site TEXT NOT NULL);
CREATE TABLE slots (
    start_us INTEGER PRIMARY KEY, end_us INTEGER NOT NULL, site_id INTEGER NOT NULL,
    origin TEXT NOT NULL, shadow INTEGER NOT NULL, estimated TEXT NOT NULL,
    load_kw REAL, wind_kw REAL, heat_kw REAL, price_per_kwh REAL, solar_kw REAL, battery_kw REAL,
    grid_kw REAL, temperature_c REAL, wind_speed_m_per_s REAL
);
CREATE TABLE unit_slots (
    start_us INTEGER NOT NULL, unit TEXT NOT NULL,
    on_share REAL NOT NULL, output_kw REAL NOT NULL, starts INTEGER NOT NULL,
    commanded_share REAL NOT NULL, commanded_kw REAL NOT NULL, commanded_starts INTEGER NOT NULL,
    hold TEXT, estimated_share REAL NOT NULL
);
CREATE INDEX unit_slots_by_start ON unit_slots (start_us);
CREATE TABLE decisions (
    slot_start_us INTEGER NOT NULL, at_us INTEGER NOT NULL, cause TEXT NOT NULL,
    site_id INTEGER NOT NULL, body BLOB NOT NULL, UNIQUE (slot_start_us, at_us, cause)
);
CREATE TABLE commands (
    at_us INTEGER NOT NULL, unit TEXT NOT NULL, action TEXT NOT NULL, setpoint_kw REAL,
    kind TEXT NOT NULL, reason TEXT NOT NULL, outcome TEXT NOT NULL, detail TEXT NOT NULL
);
CREATE INDEX commands_by_time ON commands (at_us);
CREATE TABLE events (
    at_us INTEGER NOT NULL, kind TEXT NOT NULL, key TEXT NOT NULL, message TEXT NOT NULL
);
CREATE INDEX events_by_time ON events (at_us);
CREATE TABLE layouts (id INTEGER PRIMARY KEY, names TEXT NOT NULL);
CREATE TABLE samples (at_us INTEGER PRIMARY KEY, layout_id INTEGER NOT NULL, numbers TEXT NOT NULL);
CREATE VIEW readings AS SELECT at_us, json_extract(name.value, '$[0]') AS kind,
    json_extract(name.value, '$[1]') AS name,
    json_extract(numbers, '$[' || name.key || ']') AS value
    FROM samples JOIN layouts ON layouts.id = layout_id, json_each(names) AS name;
CREATE TABLE reports (day TEXT PRIMARY KEY, summary TEXT NOT NULL, document BLOB NOT NULL);
"""

_VERSION_2 = """
ALTER TABLE slots ADD COLUMN export_price_per_kwh REAL;
ALTER TABLE slots ADD COLUMN fuel_price_per_kwh REAL;
ALTER TABLE slots ADD COLUMN store_kwh REAL;
ALTER TABLE slots ADD COLUMN peak_kw REAL;
ALTER TABLE slots ADD COLUMN output_limit_kw REAL;
CREATE TABLE battery_slots (
    start_us INTEGER NOT NULL, battery TEXT NOT NULL, power_kw REAL NOT NULL, level_kwh REAL,
    commanded_kw REAL NOT NULL, hold TEXT, estimated_share REAL NOT NULL
);
CREATE INDEX battery_slots_by_start ON battery_slots (start_us);
ALTER TABLE events ADD COLUMN severity TEXT;
ALTER TABLE events ADD COLUMN cause TEXT;
CREATE INDEX services ON events (key, at_us) WHERE kind = 'service';
"""

STEPS = [_VERSION_1, _VERSION_2]
"""Step n takes a file from version n to version n + 1."""

DATED_BY = {
    "slots": "start_us",
    "unit_slots": "start_us",
    "battery_slots": "start_us",
    "decisions": "at_us",
    "commands": "at_us",
    "events": "at_us",
    "samples": "at_us",
}
SHARED = ("sites", "layouts")
"""What many rows have in common, stored once under a hash of its content."""
TABLES = (*SHARED, "reports", *DATED_BY)


def current_version() -> int:
    return len(STEPS)


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """Take all the steps from `version` in one transaction: a failure leaves the file as it was."""
    steps = ";".join(STEPS[version:])
    with connection:
        connection.executescript(
            f"BEGIN IMMEDIATE; {steps}; PRAGMA user_version = {current_version()};"
        )
