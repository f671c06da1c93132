"""Run by the Python that has GNU Radio: its DVB-S2 constellations at rate 3/4, as JSON."""

import json

from gnuradio import blocks, dtv, gr

found = {}
for name, kind, size in (
    ("psk8", dtv.MOD_8PSK, 8),
    ("apsk16", dtv.MOD_16APSK, 16),
    ("apsk32", dtv.MOD_32APSK, 32),
):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    modulator = dtv.dvbs2_modulator_bc(dtv.FECFRAME_NORMAL, dtv.C3_4, kind, dtv.INTERPOLATION_OFF)
    top.connect(blocks.vector_source_b(list(range(size)) * 64), modulator, sink)
    top.run()
    found[name] = [[each.real, each.imag] for each in sink.data()[:size]]
print(json.dumps(found))
