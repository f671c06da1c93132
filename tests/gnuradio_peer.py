"""Run by the Python that has GNU Radio: a source, maybe a tagger, and a sink, until killed."""

import sys

import pmt
from gnuradio import blocks, gr, zeromq

sources = {"push": zeromq.pull_source, "pub": zeromq.sub_source, "rep": zeromq.req_source}
sinks = {"push": zeromq.push_sink, "pub": zeromq.pub_sink, "rep": zeromq.rep_sink}
pattern, take_from, give_to, tags, key = *sys.argv[1:4], sys.argv[4] == "True", sys.argv[5:]

top = gr.top_block()
source = sources[pattern](gr.sizeof_gr_complex, 1, take_from, 100, tags, -1, *key)
sink = sinks[pattern](gr.sizeof_gr_complex, 1, give_to, 100, tags, 100_000, *key)
if tags:
    value = {
        "n": -5,
        "big": 2**40,
        "x": 0.25,
        "z": 1 + 2j,
        "yes": True,
        "t": (1, "two"),
        "none": None,
    }
    value = pmt.dict_add(pmt.to_pmt(value), pmt.intern("v"), pmt.init_f32vector(2, [1.5, -2]))
    tag = gr.python_to_tag(
        {"offset": 7, "key": pmt.intern("theirs"), "value": value, "srcid": pmt.PMT_F}
    )
    add = blocks.add_cc()
    top.connect(blocks.vector_source_c([0] * 50_000, True, 1, [tag]), (add, 1))
    top.connect(source, add, sink)
else:
    top.connect(source, sink)
top.start()
print("started", flush=True)
top.wait()
