"""A report's slots as CSV."""

from adapters.files.output import csv_text
from controller.reports.wording import Document


def render_csv(document: Document) -> str:
    """One row a priced slot. Its cost columns add up to the report's totals."""
    series = document["series"]
    columns = []
    for name, values in series.items():
        if name in ("units", "batteries"):
            columns += [
                (f"{machine['name']}_{key}", column)
                for machine in values
                for key, column in machine.items()
                if key != "name"
            ]
        else:
            columns.append((name, values))
    rows = zip(*(values for _, values in columns), strict=True)
    cells = ([int(cell) if isinstance(cell, bool) else cell for cell in row] for row in rows)
    return csv_text([name for name, _ in columns], cells)
