"""Run by the Python that has GNU Radio: tagged vectors go out, and what comes back is compared."""

import sys
import time

import pmt
from gnuradio import blocks, gr, zeromq

give_to, take_from, pattern, length = *sys.argv[1:4], int(sys.argv[4])
numbers = [pmt.from_long(each) for each in range(40)]
long_list = pmt.PMT_NIL
for each in numbers:
    long_list = pmt.cons(each, long_list)
about = pmt.dict_add(pmt.make_dict(), pmt.intern("size"), pmt.from_uint64(3))
values = [
    pmt.init_f32vector(2, [1.5, -2]),
    pmt.init_s16vector(1, [7]),
    pmt.cons(numbers[1], numbers[2]),
    pmt.cons(about, pmt.init_u8vector(3, [1, 2, 3])),
    pmt.make_tuple(pmt.from_uint64(5), pmt.from_double(0.25)),
    long_list,
]
tags = [
    gr.python_to_tag({"offset": 30 * i, "key": pmt.intern("k"), "value": v, "srcid": pmt.PMT_T})
    for i, v in enumerate(values)
]
samples = [complex(index) for index in range(200 * length)]
top, sink = gr.top_block(), blocks.vector_sink_c(length)
source = {"push": zeromq.pull_source, "rep": zeromq.req_source}[pattern]
top.connect(
    blocks.vector_source_c(samples, False, length, tags),
    out := zeromq.push_sink(gr.sizeof_gr_complex, length, give_to, 10_000, True, 100_000),
)
top.connect(source(gr.sizeof_gr_complex, length, take_from, 100, True, -1), sink)
top.start()
deadline = time.monotonic() + 30
while len(sink.data()) < len(samples) and time.monotonic() < deadline:
    time.sleep(0.05)
sent, heard = (
    [(tag.offset, pmt.serialize_str(tag.value), str(tag.srcid)) for tag in each]
    for each in (tags, sink.tags())
)
print("samples", list(sink.data()) == samples, "tags", sent == heard, flush=True)
top.stop()
top.wait()
