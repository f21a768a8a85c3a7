import sys
from datetime import UTC, datetime, timedelta

import pytest

from config.errors import OperationError
from controller.studies.benchmarks.daemon import (
    DaemonProcess,
    Usage,
    cpu_figure,
    delay_figure,
    disk_figure,
)

HOUR = datetime(2026, 2, 3, 23, tzinfo=UTC)
KNOWN_WORK = """
import sys, time
held = b"x" * 60_000_000
del held
while time.process_time() < 0.3:
    pass
print('{"event": "done"}', file=sys.stderr, flush=True)
time.sleep(600)
"""


def child(code):
    return DaemonProcess([sys.executable, "-c", code], lambda: HOUR)


def test_the_counts_show_a_childs_known_work_and_memory_that_it_has_freed():
    with child(KNOWN_WORK) as process:
        process.logged("done")
        usage = process.usage()
        assert 60 < process.peak_mb() < 100
    assert usage.cpu_s >= 0.27
    assert usage.log_bytes == len('{"event": "done"}\n')


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("error: no port", "did not log started; it last said: error: no port"),
        ('{"event": "alarm", "message": "disk full"}', "raised an alarm: disk full"),
    ],
)
def test_a_daemon_in_trouble_gives_no_figure(line, message):
    with child(f"raise SystemExit({line!r})") as process, pytest.raises(OperationError) as caught:
        process.logged("started")
    assert message in str(caught.value)


def test_the_cpu_share_holds_both_the_idling_and_the_days_work():
    figure = cpu_figure(Usage(100, 0.6, 0, 0), Usage(86_400, 432, 0, 0))
    assert (figure.measured, figure.met) == (pytest.approx(0.6 + 0.5), False)


def test_disk_writes_include_the_log_and_are_not_met_where_nothing_is_counted():
    assert disk_figure(Usage(86_400, 0, 19e6, 2e6)).measured == pytest.approx(21)
    assert disk_figure(Usage(86_400, 0, 0, 2e6)).met is None


def test_the_delay_runs_to_the_last_command_and_is_not_met_without_one():
    commands = [(HOUR + timedelta(seconds=s), f"unit {s}") for s in (-50, 0.2, 1.5, 0.4)]
    assert delay_figure("", HOUR, commands).measured == 1.5
    assert delay_figure("", HOUR, commands[:1]).met is None
