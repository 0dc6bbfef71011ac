"""Run by the system's Python: GNU Radio's ZeroMQ blocks, around an operation that shows they read the data.

Its arguments are KIND PATTERN KEY FROM TO. It runs until it is killed, or its standard input closes.
"""

import sys

import pmt
from gnuradio import blocks, gr, pdu, zeromq

BLOCKS = {"pushpull": ("pull", "push"), "pubsub": ("sub", "pub"), "reqrep": ("req", "rep")}


def every_type():
    kinds = ["u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64"]
    vectors = [getattr(pmt, f"make_{kind}vector")(3, 1) for kind in kinds]
    scalars = [pmt.to_pmt(value) for value in (True, False, None, "text", 7, 2**40, 0.5, 1j)]
    containers = [pmt.from_uint64(2**63), pmt.make_vector(2, pmt.PMT_T), pmt.to_pmt((1, {"a": (2, "b")}))]
    result = pmt.make_dict()
    for number, value in enumerate(vectors + scalars + containers):
        result = pmt.dict_add(result, pmt.intern(f"key{number}"), value)
    return result


def relay_samples(graph, names, source_address, sink_address, tagged, key, antennas):
    """Multiplies the first antenna by 2j and the second by 3, and adds tags of its own to those that it passes on."""
    options = {"pass_tags": tagged, "timeout": 10} | ({"key": key} if key else {})
    source = getattr(zeromq, f"{names[0]}_source")(gr.sizeof_gr_complex, antennas, source_address, **options)
    sink = getattr(zeromq, f"{names[1]}_sink")(gr.sizeof_gr_complex, antennas, sink_address, **options)
    add = blocks.add_cc(antennas)
    graph.connect(source, blocks.multiply_const_vcc([2j, 3][:antennas]), add, sink)
    graph.connect(blocks.tags_strobe(gr.sizeof_gr_complex * antennas, every_type(), 3000, pmt.intern("all")), (add, 1))


def relay_pdus(graph, names, source_address, sink_address):
    """Drops the first byte, and adds metadata that holds every type."""
    chain = [
        getattr(zeromq, f"{names[0]}_msg_source")(source_address, 10),
        pdu.pdu_lambda(lambda payload: payload[1:], "UVEC"),
        pdu.pdu_set(pmt.intern("all"), every_type()),
        getattr(zeromq, f"{names[1]}_msg_sink")(sink_address, 10),
    ]
    graph.msg_connect(chain[0], "out", chain[1], "pdu")
    graph.msg_connect(chain[1], "pdu", chain[2], "pdus")
    graph.msg_connect(chain[2], "pdus", chain[3], "in")
    return chain


if __name__ == "__main__":
    graph = gr.top_block()
    kind, pattern, key, *addresses = sys.argv[1:]
    if kind == "pdu":
        chain = relay_pdus(graph, BLOCKS[pattern], *addresses)
    else:
        relay_samples(graph, BLOCKS[pattern], *addresses, "tagged" in kind, key, 2 if "pairs" in kind else 1)
    graph.start()
    sys.stdin.read()
