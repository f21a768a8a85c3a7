import json
from datetime import UTC, datetime, timedelta

from controller.studies.soak.verdict import Outcome, verdict
from tests.controller.runtime.story import Story


def test_a_short_soak_passes(cli):
    result = cli("soak", "--days", 3, "--kills", 4, "--faults-per-day", 6, "--json")
    outcome = json.loads(result.stdout)
    assert (outcome["kills"], outcome["faults"] > 10, outcome["starts"] > 0) == (4, True, True)
    assert [check["passed"] for check in outcome["checks"]] == [True] * 4 + [None, True]


def test_each_check_can_fail(tmp_path):
    start = datetime(2026, 2, 2, 23, tzinfo=UTC)
    site = Story(tmp_path, start=start)
    with site.plant:
        site.boot()
        site.run_to(60)
        site.kill()
    (tmp_path / "log").write_text("Traceback (most recent call last):\n")
    leaking = [100.0 + day for day in range(40)]
    outcome = Outcome(
        violations=[(start, "chp", kind) for kind in ("min_on", "forbidden_start")],
        resident_mb=leaking,
    )
    checks = verdict(site.config, start, start + timedelta(days=1), outcome, tmp_path / "log")
    assert [check.passed for check in checks] == [False] * 6
