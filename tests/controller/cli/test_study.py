import csv
import json
import os

TRACE = "time,load_kw,wind_kw,heat_kw,price_per_kwh\n" + "".join(
    f"2026-01-05T{hour:02}:00Z,20000,{1000 * hour},30000,0.3\n" for hour in range(8)
)


def test_a_study_writes_its_table_and_plot_and_two_jobs_change_nothing(cli, tmp_path):
    (tmp_path / "trace.csv").write_text(TRACE)
    arguments = ("study", "error", "trace.csv", "--runs", 2, "--out", "a/b")
    printed = cli(*arguments, "--jobs", 1).stdout
    written = (tmp_path / "a/b/error.csv").read_text()
    document = json.loads(cli(*arguments, "--jobs", 2, "--json").stdout)
    costs = [row["cost"] for row in document["tables"]["error"]]
    assert costs == [float(row["cost"]) for row in csv.DictReader(written.splitlines())]
    assert f"{costs[-1]:,.0f}" in printed
    assert (tmp_path / "a/b/error.png").read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_tables_of_a_synthetic_trace_are_still_written(cli, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['matplotlib'] = None")
    hidden = os.environ | {"PYTHONPATH": str(tmp_path)}
    result = cli("study", "forecasts", "--from", "2027-03-01", "--to", "2027-03-03", env=hidden)
    assert "`plots` extra" in result.stderr
    assert "synthetic" in result.stderr
    assert {path.suffix for path in (tmp_path / "studies").iterdir()} == {".csv"}


def test_a_study_never_overwrites_its_trace(cli, tmp_path):
    (tmp_path / "chp.csv").write_text(TRACE)
    assert "also an input" in cli("study", "chp", "chp.csv", "--out", ".", status=2).stderr
    assert (tmp_path / "chp.csv").read_text() == TRACE
