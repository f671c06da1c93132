"""GNU Radio's side of the benchmarks. It runs under GNU Radio's own Python, without Loopwave."""

import json
import sys
import tempfile
import time


def hop(seconds: float) -> list[float]:
    """Millions of complex64 samples a second from a PUSH sink to a PULL source, over ipc."""
    from gnuradio import blocks, gr, zeromq

    size = gr.sizeof_gr_complex
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/hop"
        graph, sink = gr.top_block(), blocks.null_sink(size)
        graph.connect(blocks.null_source(size), zeromq.push_sink(size, 1, address, 100, False, 16))
        graph.connect(zeromq.pull_source(size, 1, address, 100, False, 16), sink)
        graph.start()
        time.sleep(0.3)
        before, began = sink.nitems_read(0), time.perf_counter()
        time.sleep(seconds)
        rate = (sink.nitems_read(0) - before) / (time.perf_counter() - began)
        graph.stop()
        graph.wait()
    return [rate / 1e6]


if __name__ == "__main__":
    print(json.dumps({"hop": hop}[sys.argv[1]](float(sys.argv[2]))))
