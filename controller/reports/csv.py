"""A report's slots as CSV."""

from adapters.files.output import csv_text
from controller.reports.wording import Document


def render_csv(document: Document) -> str:
    """One row a priced slot. Its cost columns add up to the report's totals."""
    series = document["series"]
    columns = [(name, values) for name, values in series.items() if name != "units"]
    columns += [
        (f"{unit['name']}_{key}", unit[key])
        for unit in series["units"]
        for key in ("on", "kw", "perfect_on", "perfect_kw")
    ]
    rows = zip(*(values for _, values in columns), strict=True)
    cells = ([int(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows)
    return csv_text([name for name, _ in columns], cells)
