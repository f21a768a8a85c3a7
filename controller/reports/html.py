"""A report as one HTML file, with no script and nothing to fetch."""

from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from controller.reports import tables
from controller.reports.details import detail_tables
from controller.reports.document import upgraded
from controller.reports.plots import plots, unit_strips
from controller.reports.time_axis import SIDE, TimeAxis
from controller.reports.wording import Document, title


def render_html(document: Document) -> str:
    document = upgraded(document)
    return _template().render(
        document=document,
        title=title(document),
        troubles=tables.trouble_tables(document),
        details=detail_tables(document),
        bound=tables.bound_sentence(document),
        **(_comparison(document) if document["slots"] else {}),
    )


def _comparison(document: Document) -> dict[str, object]:
    axis = TimeAxis(document)
    strips, other_units = unit_strips(document, axis)
    return {
        "actual": tables.actual_label(document),
        "figures": tables.figures(document),
        "causes": tables.causes_table(document),
        "side": SIDE,
        "ticks": axis.ticks(),
        "estimated": axis.bands(axis.means(document["series"]["estimated"]) > 0),
        "plots": plots(document, axis),
        "strips": strips,
        "other_units": other_units,
    }


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("controller.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")
