"""`ocdm report`: tables and plots from packet logs."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from modem.io.wire.stdout import print_result
from ocdm.commands.flags import bounded
from ocdm.output import check_output, save_output
from ocdm.report.summary import TABLE_INTERVALS, Tally
from ocdm.report.tables import describe, headlines, tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", nargs="+", metavar="LOG", help="JSON Lines or CSV, from --log; several count as one")
    parser.add_argument("--html", type=Path, metavar="FILE", help="also write one self-contained page with plots")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON instead of tables")
    parser.add_argument(
        "--latency-budget-ms",
        type=bounded(float, 1e-3, 1e6, "ms"),
        default=2.0,
        metavar="MS",
        help="what latency is held against (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> int:
    if args.html:
        check_output(args.html, "--html", ".html", ".htm")
    tally = Tally(args.logs, args.latency_budget_ms)
    summary = tally.summary()
    shown = tables(summary, tally.timeline.intervals(TABLE_INTERVALS))
    print(*map(describe, summary.logs), sep="\n", file=sys.stderr)
    if args.html:  # first, since a pager may close standard output early
        from ocdm.report.page import page
        from ocdm.report.plots import plots

        save_output(args.html, page(summary, shown, plots(summary, tally.latency_distribution())).encode())
        print(f"wrote {args.html}", file=sys.stderr)
    if args.json:
        print_result(json.dumps(asdict(summary)))
        return 0
    headline = ", ".join(f"{name}: {text}" for name, text in headlines(summary).items())
    print_result("\n\n".join(map(str, (headline, *shown.values()))))
    if not args.html:
        print("\nFor plots, add --html report.html.", file=sys.stderr)
    return 0
