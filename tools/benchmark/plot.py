"""Results as a picture: size against CPU time, in one panel for each corpus."""

import math
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from tools.benchmark.results import Results, Row

HEADLINES = "mnist-npy", "cifar-png", "kodak", "screenshots", "jpeg-web", "tables, each file alone"

_ACROSS = 3
_DSARC_COLOURS = {"dsarc fast": "#f5a623", "dsarc default": "#d62728", "dsarc best": "#7b1113"}
_PEER_COLOURS = (
    "#1f77b4",
    "#17becf",
    "#2ca02c",
    "#9467bd",
    "#7f7f7f",
    "#8c564b",
    "#bcbd22",
    "#e377c2",
    "#000000",
    "#006d5b",
    "#aec7e8",
    "#98df8a",
)


def draw(results: Results, path: Path, only: Collection[str] = ()) -> None:
    """A case for the fast level shares the panel of its corpus. `only` names the panels to draw."""
    cases: dict[str, list[Row]] = defaultdict(list)
    for case, own in results.by_case().items():
        panel = case.removesuffix(", fast").replace(" --pixels", "")
        if panel in (only or [panel]):
            drawn = {row.contender for row in cases[panel]}
            cases[panel] += [row for row in own if row.contender not in drawn]
    peers = sorted({row.contender for row in results.rows} - _DSARC_COLOURS.keys())
    colours = {name: _PEER_COLOURS[i % len(_PEER_COLOURS)] for i, name in enumerate(peers)}
    colours |= _DSARC_COLOURS
    down = math.ceil(len(cases) / _ACROSS)
    figure = Figure(figsize=(11, 3.1 * down + 1), layout="constrained")
    legend = {}
    for number, (case, rows) in enumerate(cases.items(), 1):
        axes = figure.add_subplot(down, min(_ACROSS, len(cases)), number)
        for row in rows:
            size, colour = row.packed_bytes / 1e6, colours[row.contender]
            axes.plot([row.unpack_cpu, row.pack_cpu], [size, size], color=colour, linewidth=1)
            axes.plot(row.unpack_cpu, size, "o", color=colour, markerfacecolor="white")
            (legend[row.contender],) = axes.plot(row.pack_cpu, size, "o", color=colour)
        axes.set(title=case, xscale="log", xlabel="CPU seconds", ylabel="MB")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.1)
        axes.grid(alpha=0.3)
    figure.suptitle("Size against time to pack (filled) and unpack (hollow); lower left is better")
    names = sorted(legend, key=str.lower)
    figure.legend([legend[name] for name in names], names, loc="outside lower center", ncols=5)
    figure.savefig(path, dpi=110)
