"""A study's panels as one PNG. Only this module needs the `plots` extra."""

import io
import math

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from controller.reports.wording import percent, printable
from controller.studies.experiments.findings import Findings, Panel

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#555555")
_MARKERS = "os^Dv*"
_MOST_MARKERS = 30
_MOST_LABELS = 24


def plot_png(findings: Findings) -> bytes:
    columns = 3 if len(findings.panels) == 3 else min(len(findings.panels), 2)
    rows = math.ceil(len(findings.panels) / columns)
    # A "$" in a currency is no formula.
    with rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(10, 0.8 + 3.2 * rows), layout="constrained")
        figure.suptitle(printable(findings.title), wrap=True, fontsize=11)
        legend: dict[str, Artist] = {}
        for place, panel in enumerate(findings.panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            _draw(axes, panel)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        if findings.one_scale:
            limits = np.array([axes.get_ylim() for axes in figure.axes])
            for axes in figure.axes:
                axes.set_ylim(limits.min(), limits.max())
        figure.legend(
            list(legend.values()), list(legend), loc="outside lower center", ncols=6, frameon=False
        )
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=90, metadata={"Software": None})
    return image.getvalue()


def _draw(axes: Axes, panel: Panel) -> None:
    if isinstance(panel.x[0], str):
        _bars(axes, panel)
    else:
        _lines(axes, panel)
    axes.set_title(panel.title, fontsize=10)
    axes.set(xlabel=panel.x_label, ylabel=printable(panel.y_label), axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    if panel.from_zero and axes.dataLim.ymin >= 0:
        axes.set_ylim(0, axes.dataLim.ymax * 1.1 or 1)
    if panel.shares:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    elif max(map(abs, axes.get_ylim())) >= 1000:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _lines(axes: Axes, panel: Panel) -> None:
    for index, (name, values) in enumerate(panel.series.items()):
        marker = _MARKERS[index] if len(panel.x) <= _MOST_MARKERS else None
        heights = np.array(values, dtype=float)
        axes.plot(panel.x, heights, label=name, color=_COLOURS[index], marker=marker, markersize=4)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if max(map(abs, axes.get_xlim())) >= 1000:
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.locator_params(axis="x", nbins=5)


def _bars(axes: Axes, panel: Panel) -> None:
    places, width = np.arange(len(panel.x)), 0.8 / len(panel.series)
    for index, (name, values) in enumerate(panel.series.items()):
        middles = places - 0.4 + (index + 0.5) * width
        heights = np.array(values, dtype=float)
        bars = axes.bar(middles, heights, width, label=name, color=_COLOURS[index])
        if panel.shares:
            axes.bar_label(bars, list(map(percent, values)), fontsize=9)
    every = math.ceil(len(places) / _MOST_LABELS)
    axes.set_xticks(places[::every], list(map(str, panel.x[::every])))
    axes.tick_params(axis="x", labelrotation=45 if len(places) > _MOST_LABELS / 2 else 0)
