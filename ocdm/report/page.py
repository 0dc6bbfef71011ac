"""The report as one HTML page that needs no other file, no network and no script."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape

from matplotlib.figure import Figure

from ocdm.report.summary import Summary
from ocdm.report.tables import describe, headlines
from ocdm.table import Table

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>OCDM packet report</title>
<style>
body { font: 15px/1.4 system-ui, sans-serif; color: #1d232a; background: #f3f5f7; max-width: 78rem; margin: auto;
       padding: 1rem 1.5rem; }
h1 { margin-bottom: .3rem; }
h2 { font-size: 1.1rem; margin: 0; width: 100%; }
ul { color: #56606b; list-style: none; margin: 0; padding: 0; overflow-wrap: anywhere; }
dl, section { display: flex; flex-wrap: wrap; align-items: flex-start; gap: 1rem; margin: 1rem 0; }
dl div, section { background: white; border-radius: 8px; padding: 1rem; box-shadow: 0 1px 2px #0002; }
dl div { flex: 1; white-space: nowrap; }
dt, th { color: #56606b; font-weight: normal; }
dd { font-size: 1.6rem; margin: 0; }
img { flex: 1 1 26rem; min-width: 0; max-width: min(100%, 38rem); }
section div { flex: 1 1 33rem; max-height: 36rem; overflow: auto; }
table { border-collapse: collapse; width: 100%; font-size: 13px; font-variant-numeric: tabular-nums; }
th { position: sticky; top: 0; background: white; }
th, td { padding: .25rem .5rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e6e8eb; }
th:first-child, td:first-child { text-align: left; }
th, td:first-child { white-space: normal; }
@media print { section div { max-height: none; } }
</style>
</head>
<body>
<h1>OCDM packet report</h1>
"""


def page(summary: Summary, tables: Mapping[str, Table], plots: Mapping[str, Figure]) -> str:
    logs = _each("li", map(describe, summary.logs))
    cards = "".join(
        f"<div>{_each('dt', [name])}{_each('dd', [text])}</div>" for name, text in headlines(summary).items()
    )
    sections = "".join(_section(table, plots.get(name)) for name, table in tables.items())
    return f"{_HEAD}<ul>{logs}</ul>\n<dl>{cards}</dl>\n{sections}</body>\n</html>\n"


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _section(table: Table, plot: Figure | None) -> str:
    image = f'<img alt="Plot. {escape(table.title)}" src="{_data_address(plot)}">' if plot else ""
    rows = [_each("th", table.header), *(_each("td", row) for row in table.rows)]
    grid = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f"<section>{_each('h2', [table.title])}\n{image}\n<div><table>\n{grid}</table></div></section>\n"


def _data_address(plot: Figure) -> str:
    svg = io.BytesIO()
    plot.savefig(svg, format="svg")
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
