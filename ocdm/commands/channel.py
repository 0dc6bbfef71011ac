"""`ocdm channel`: the emulator between two sample streams."""

import argparse
from functools import partial

from ocdm.commands.assembly import Assembly
from ocdm.commands.channel_flags import add_channel_arguments, add_noise_arguments, impairments_from
from ocdm.commands.daemon_flags import RADIO_HELP, add_run_arguments
from ocdm.commands.flags import add_diversity_argument, add_modem_arguments, add_num_rx_argument
from ocdm.commands.preflight import check_channel
from ocdm.commands.radio_flags import add_radio_arguments
from ocdm.commands.serving import serve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--from", dest="source", required=True, metavar="RADIO", help=RADIO_HELP)
    parser.add_argument("--to", dest="sink", required=True, metavar="RADIO", help="likewise")
    add_run_arguments(parser, packets=False)
    add_channel_arguments(parser)
    add_noise_arguments(parser)
    add_modem_arguments(parser)
    add_diversity_argument(parser)
    add_num_rx_argument(parser)
    add_radio_arguments(parser)


def run(args: argparse.Namespace) -> int:
    assembly, impairments = Assembly(args), impairments_from(args)
    check_channel(args.command, assembly.config, impairments)
    return serve(args, partial(assembly.channel, impairments, args.source, args.sink), assembly.channel_streams)
