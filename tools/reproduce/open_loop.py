"""A classical code's link, stated by its SNR as the feedback papers do."""

from typing import Any

from ...runtime import Flowgraph


def open_loop(kind: str, settings: dict[str, Any], **decoding: Any) -> Flowgraph:
    graph = Flowgraph(kind, {"snr_db": 1.0})
    graph.share("code", kind, **settings)
    graph.add("source", "random_bits", length="@code.k")
    graph.add("encoder", "encoder", code="@code")
    graph.add("channel", "awgn", snr_db="$snr_db")
    graph.add("decoder", f"{kind}_decoder", code="@code", **decoding)
    for name, block in (("modulator",) * 2, ("demodulator",) * 2, ("meter", "error_meter")):
        graph.add(name, block)
    graph.connect("source -> encoder -> modulator -> channel -> demodulator -> decoder -> meter")
    graph.connect("source -> meter.sent")
    return graph
