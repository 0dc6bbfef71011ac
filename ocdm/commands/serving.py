"""Runs one daemon in the foreground, from warm-up to summary."""

import argparse
import json
from contextlib import ExitStack
from threading import Timer

from modem.io.runtime.daemon import Opener
from modem.io.runtime.status import StatusLine
from modem.io.runtime.stop import stop_on_signals
from modem.io.runtime.tuning import tune_process
from modem.io.wire.stdout import print_result
from ocdm.commands.preflight import Streams, check_files, doubts
from ocdm.summary import format_summary
from ocdm.warmup import warm_up

SLOW_CLOSE_S = 2.0


def prepare(args: argparse.Namespace, streams: Streams) -> None:
    """All that comes before an endpoint opens, so that no backlog builds up meanwhile."""
    check_files(args, streams)
    with StatusLine(args.command) as status:
        for doubt in doubts(args, streams):
            status.say(f"warning: {doubt}")
    warm_up()
    tune_process()


def serve(
    args: argparse.Namespace,
    open_daemon: Opener,
    streams: Streams = Streams(),  # noqa: B008
    *,
    hangup: bool = True,
    route: str | None = None,
) -> int:
    """`route` says what the daemon joins, if not `args.source` and `args.sink`."""
    prepare(args, streams)
    with stop_on_signals(hangup=hangup) as stop, StatusLine(args.command) as status, ExitStack() as held:
        daemon = open_daemon(held, stop)
        status.say(f"ready: {route or ' -> '.join(filter(None, (args.source, args.sink)))}")
        daemon.run(stop, args.seconds, status)
        or_searching = ", or looking for why frames did not decode" * (args.command == "rx")
        reminder = Timer(SLOW_CLOSE_S, status.say, [f"waiting for the last of the output to be taken{or_searching}"])
        reminder.start()
        try:
            held.close()
        finally:
            reminder.cancel()
    if args.json:
        print_result(json.dumps(daemon.summary()))
    else:
        for line in format_summary(daemon.summary()).splitlines():
            status.say(line)
    if failure := daemon.failure():
        raise failure
    return 0
