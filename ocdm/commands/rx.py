"""`ocdm rx`: samples in, packets out."""

import argparse
from functools import partial

from ocdm.commands.assembly import Assembly
from ocdm.commands.daemon_flags import DATA_HELP, RADIO_HELP, add_receiving_arguments, add_run_arguments
from ocdm.commands.flags import add_num_rx_argument, add_profile_arguments
from ocdm.commands.radio_flags import add_radio_arguments
from ocdm.commands.serving import serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", dest="source", required=True, metavar="RADIO", help=RADIO_HELP)
    parser.add_argument("--to", dest="sink", metavar="DATA", help=f"{DATA_HELP}; without it, packets are only counted")
    add_run_arguments(parser)
    add_profile_arguments(parser)
    add_num_rx_argument(parser)
    add_receiving_arguments(parser)
    add_radio_arguments(parser)


def run(args: argparse.Namespace) -> int:
    assembly = Assembly(args)
    return serve(args, partial(assembly.rx, args.source, args.sink), assembly.rx_streams, hangup=args.log is None)
