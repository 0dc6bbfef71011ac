"""`ocdm monitor`: live plots from a running receiver."""

import argparse
import os
import sys
from contextlib import closing
from pathlib import Path

from modem.errors import OcdmError
from modem.io.runtime.stop import stop_on_signals
from ocdm.commands.flags import bounded
from ocdm.monitor.feed import Feed
from ocdm.output import check_output, save_output
from rx.service.telemetry import DEFAULT_ADDRESS

SCREENSHOT_SECONDS = 5.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "address",
        nargs="?",
        default=DEFAULT_ADDRESS,
        metavar="ADDRESS",
        help="where the receiver's --monitor publishes (default: %(default)s)",
    )
    parser.add_argument("--seconds", type=bounded(float, 0.1, 1e9, "s"), metavar="S", help="close after so long")
    parser.add_argument(
        "--screenshot",
        type=Path,
        metavar="FILE",
        help=f"save the window as PNG after --seconds ({SCREENSHOT_SECONDS:g} by default); needs no display",
    )


def run(args: argparse.Namespace) -> int:
    if args.screenshot:
        check_output(args.screenshot, "--screenshot", ".png")
    os.nice(10)  # on the receiver's machine, drawing must never take its turn
    with closing(Feed(args.address)) as feed, stop_on_signals() as stop:
        try:
            from ocdm.monitor.application import png, run_window, start_qt
            from ocdm.monitor.window import Window
        except ImportError as error:
            raise OcdmError(_how_to_install(error)) from None
        start_qt(offscreen_will_do=bool(args.screenshot))
        window = Window(feed)
        if args.seconds or args.screenshot:
            stop.after(args.seconds or SCREENSHOT_SECONDS)
        run_window(window, stop)
    if args.screenshot:
        if not window.history.updates:
            raise OcdmError(f"no screenshot was saved. {window.why_silent()}")
        save_output(args.screenshot, png(window))
        print(window.verdict.text(), f"wrote {args.screenshot}", sep="\n", file=sys.stderr)
    return 0


def _how_to_install(error: ImportError) -> str:
    if isinstance(error, ModuleNotFoundError):
        return "the monitor needs pyqtgraph and Qt: pip install pyqtgraph PySide6-Essentials, or the extra [monitor]"
    return f"Qt cannot be loaded: {error}. On Debian or Ubuntu: apt install libegl1 libgl1 libxkbcommon0 libdbus-1-3"
