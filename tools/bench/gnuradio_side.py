"""GNU Radio's side of the benchmarks. It runs under GNU Radio's own Python, without Loopwave."""

import json
import sys
import tempfile
import time
from typing import Any


def hop(seconds: float) -> list[float]:
    """Millions of complex64 samples a second from a PUSH sink to a PULL source, over ipc."""
    from gnuradio import blocks, gr, zeromq

    size = gr.sizeof_gr_complex
    with tempfile.TemporaryDirectory() as folder:
        address = f"ipc://{folder}/hop"
        graph, sink = gr.top_block(), blocks.null_sink(size)
        graph.connect(blocks.null_source(size), zeromq.push_sink(size, 1, address, 100, False, 16))
        graph.connect(zeromq.pull_source(size, 1, address, 100, False, 16), sink)
        return [_items_a_second(graph, sink, seconds) / 1e6]


def viterbi(seconds: float) -> list[float]:
    """Information Mb/s and BLER of the (133,171) decoder, k = 1024, terminated, at 3 dB."""
    import numpy as np
    from gnuradio import blocks, fec, gr

    frames, k, tail = 512, 1024, 6
    rng = np.random.default_rng(0)
    bits = rng.integers(0, 2, (frames, k))
    taps = ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])
    words = np.array([[np.convolve(frame, each) % 2 for each in taps] for frame in bits])
    symbols = 2.0 * words.transpose(0, 2, 1).ravel() - 1
    sigma = ((k + tail) / k) ** 0.5 * 10 ** (-3 / 20)
    soft = np.clip(128 + 48 * (symbols + rng.normal(0, sigma, len(symbols))), 0, 255)

    def graph_into(sink: Any, repeat: bool) -> Any:
        # GNU Radio writes a generator with its newest bit on the right.
        code = fec.cc_decoder.make(k, 7, 2, [109, 79], 0, 0, fec.CC_TERMINATED, False)
        source = blocks.vector_source_b(soft.astype(np.uint8).tolist() * 2, repeat)
        graph = gr.top_block()
        graph.connect(source, fec.decoder(code, 1, 1), sink)
        return graph

    kept = blocks.vector_sink_b()
    graph_into(kept, False).run()
    decoded = np.array(kept.data()[: bits.size]).reshape(bits.shape)
    sink = blocks.null_sink(1)
    return [
        _items_a_second(graph_into(sink, True), sink, seconds) / 1e6,
        (decoded != bits).any(axis=1).mean(),
    ]


def _items_a_second(graph: Any, sink: Any, seconds: float) -> float:
    graph.start()
    time.sleep(0.3)
    before, began = sink.nitems_read(0), time.perf_counter()
    time.sleep(seconds)
    rate: float = (sink.nitems_read(0) - before) / (time.perf_counter() - began)
    graph.stop()
    graph.wait()
    return rate


if __name__ == "__main__":
    print(json.dumps({"hop": hop, "viterbi": viterbi}[sys.argv[1]](float(sys.argv[2]))))
