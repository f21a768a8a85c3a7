import re
from pathlib import Path

import pytest

from config.problems import tables_in
from config.reference import reference
from config.schema import SiteConfig

PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"


def tables_below(model):
    for field in model.model_fields.values():
        for table in tables_in(field.annotation):
            yield table
            yield from tables_below(table)


def test_the_page_is_what_the_schema_gives():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `make docs`"


def test_every_table_and_key_is_described_and_on_the_page():
    page = reference()
    for table in set(tables_below(SiteConfig)):
        assert table.__doc__, table
        for key, field in table.model_fields.items():
            assert field.description, f"{table.__name__}.{key} needs a docstring"
            assert f"| `{key}` |" in page


@pytest.mark.parametrize(
    "row",
    [
        "| `capacity_kw` | number, > 0 | required |",
        "| `sample_s` | number, 0.1 to 900 | `10` |",
        "| `flush_s` | number, > 0, ≤ 3600 | `300` |",
        '| `export_limit_kw` | number, ≥ 0 or `"none"` | `"none"` |',
        "| `cost_per_kwh` | number, ≥ 0 | |",
        '| `state_dir` | path | `"state"` |',
        "| `months` | list: integer, 1 to 12 | |",
    ],
)
def test_a_row_has_the_keys_type_limits_and_default(row):
    assert row in reference()


def test_every_link_within_the_page_has_its_heading():
    page = reference()
    headings = [re.sub(r"[`\[\].]", "", line[3:]) for line in re.findall(r"(?m)^## .*", page)]
    anchors = [heading.lower().replace(" ", "-") for heading in headings]
    assert len(set(anchors)) == len(anchors)
    assert set(re.findall(r"\]\(#(.*?)\)", page)) <= set(anchors)
