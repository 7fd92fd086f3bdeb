"""Records with GNU Radio's own File Meta Sink. Runs under the system's Python.

    meta_sink_writer.py JOBS

JOBS is a JSON list of [raw file, new file, type, item bytes, complex, segment items, detached,
tags]. A tag is [offset, key, value], and a list as a value is a time.
"""

import json
import sys

import pmt
from gnuradio import blocks, gr


def tag(offset, key, value):
    if isinstance(value, list):
        value = pmt.make_tuple(pmt.from_uint64(value[0]), pmt.from_double(value[1]))
    else:
        value = pmt.to_pmt(value)
    return gr.python_to_tag(
        {"offset": offset, "key": pmt.intern(key), "value": value, "srcid": pmt.PMT_F}
    )


for raw, path, kind, size, is_complex, segment, detached, tags in json.loads(sys.argv[1]):
    with open(raw, "rb") as file:
        source = blocks.vector_source_b(
            list(file.read()), False, size, [tag(*each) for each in tags]
        )
    kind = getattr(blocks, f"GR_FILE_{kind}")
    sink = blocks.file_meta_sink(
        size, path, 2e6, 1, kind, is_complex, segment, pmt.make_dict(), detached
    )
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
