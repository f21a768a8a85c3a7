import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from config.errors import InputError
from config.loader import SMALL_SITE, load_site
from simulators.faults import ALL_FAULTS, Fault
from simulators.scenario import read_scenario

DOCS = Path(__file__).parents[2] / "docs" / "simulator.md"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "faults.toml").write_text(text)
        return read_scenario(path, load_site(SMALL_SITE))

    return read


@pytest.mark.parametrize(
    ("when", "at"),
    [
        ("", timedelta(0)),
        ('after = "1d 2h30m"', timedelta(hours=26.5)),
        ('after = "1.5 hours"', timedelta(minutes=90)),
        ("at = 2026-02-05T06:00:00", datetime(2026, 2, 5, 5, tzinfo=UTC)),
        ('at = "2026-07-05 06:00"', datetime(2026, 7, 5, 4, tzinfo=UTC)),
        ("at = 2026-02-05T06:00:00Z", datetime(2026, 2, 5, 6, tzinfo=UTC)),
        ("at = 2026-02-05", datetime(2026, 2, 4, 23, tzinfo=UTC)),
    ],
)
def test_a_fault_begins_at_a_site_time_or_after_an_offset(read, when, at):
    text = f'[[faults]]\nkind = "trip"\nunit = "chp1"\nduration = "90s"\n{when}'
    assert read(text) == [Fault("trip", "chp1", at, timedelta(seconds=90))]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('kind = "trip"', "unit: is required"),
        ('kind = "trip", unit = "chp"', 'unit: no unit is named "chp"; did you mean'),
        ('kind = "trip", device = "chp1"', 'device: "trip" takes unit'),
        ('kind = "tripped"', "kind: must be"),
        ('kind = "nan", device = "grid", point = "kw"', 'point: "grid" has power, alive'),
        ('kind = "load_drop", share = 50', "share: must be less than or equal to 1"),
        ('kind = "load_drop", after = 20', "after: must be a length of time"),
        ('kind = "load_drop", after = "-2h"', "after: must not be negative"),
        ('kind = "load_drop", duration = "0s"', "duration: must be more than 0"),
        ('kind = "load_drop", durration = "1h"', 'durration: unknown key; did you mean "duration"'),
        ('kind = "load_drop", at = "noon"', "at: 'noon' is not a date or time"),
        ('kind = "load_drop", at = 2026-10-25T02:30:00', "at: the clocks change"),
        ('kind = "load_drop", at = 2026-02-05, after = "1h"', "at: give at or after, not both"),
    ],
)
def test_a_problem_names_the_file_the_fault_and_the_key(read, entry, message):
    with pytest.raises(InputError, match=re.escape(f"faults.toml: faults[2].{message}")):
        read(f'faults = [{{kind = "breaker_open"}}, {{{entry}}}]')


def test_the_manual_has_a_scenario_that_loads_and_names_every_fault(read):
    manual = DOCS.read_text()
    example = re.search(r"```toml\n(\[\[faults]].*?)```", manual, re.DOTALL)[1]
    assert len(read(example)) == example.count("[[faults]]")
    assert [kind for kind in ALL_FAULTS if f"`{kind}`" not in manual] == []
