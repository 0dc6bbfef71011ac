"""`ocdm tx`: packets in, samples out."""

import argparse
from functools import partial

from ocdm.commands.assembly import Assembly
from ocdm.commands.daemon_flags import (
    DATA_HELP,
    RADIO_HELP,
    add_max_age_argument,
    add_run_arguments,
    add_sending_arguments,
)
from ocdm.commands.flags import add_diversity_argument, add_frame_arguments, add_modem_arguments
from ocdm.commands.radio_flags import add_radio_arguments
from ocdm.commands.serving import serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", dest="source", default="test", metavar="DATA", help=f"{DATA_HELP} (the default)")
    parser.add_argument("--to", dest="sink", required=True, metavar="RADIO", help=RADIO_HELP)
    add_run_arguments(parser)
    add_sending_arguments(parser)
    add_max_age_argument(parser)
    add_modem_arguments(parser)
    add_diversity_argument(parser)
    add_frame_arguments(parser)
    add_radio_arguments(parser)


def run(args: argparse.Namespace) -> int:
    assembly = Assembly(args)
    return serve(args, partial(assembly.tx, args.source, args.sink), assembly.tx_streams)
