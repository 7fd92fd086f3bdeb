"""A real GNU Radio flowgraph for tests. Runs under the system's Python, until its input closes.

    gnuradio_peer.py CF32_FILE ROUTES

ROUTES is a JSON list of [source, sink]. An end is [kind, port, tags, key]; a null source plays
the file, with a tag of every PMT type. The graph starts at the first line of input.
"""

import json
import sys

import numpy as np
import pmt
from gnuradio import blocks, gr, zeromq

VALUES = [
    pmt.PMT_T,
    pmt.PMT_F,
    pmt.PMT_NIL,
    pmt.intern("text"),
    pmt.from_long(-5),
    pmt.from_long(2**40),
    pmt.from_uint64(2**63),
    pmt.from_double(915e6),
    pmt.from_complex(1 + 2j),
    pmt.cons(pmt.intern("a"), pmt.from_long(1)),
    pmt.make_tuple(pmt.from_uint64(3), pmt.from_double(0.25)),
    pmt.make_vector(3, pmt.intern("x")),
    pmt.to_pmt({"rate": 2e6, "nested": {"n": 1}}),
    *(
        getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
        for kind in (
            "u8",
            "s8",
            "u16",
            "s16",
            "u32",
            "s32",
            "u64",
            "s64",
            "f32",
            "f64",
            "c32",
            "c64",
        )
    ),
]


def tagged_file(path):
    tags = [
        gr.tag_utils.python_to_tag((997 * index, pmt.intern("key"), value, pmt.intern("test")))
        for index, value in enumerate(VALUES)
    ]
    return blocks.vector_source_c(np.fromfile(path, np.complex64).tolist(), False, 1, tags)


def zeromq_block(role, kind, port, tags, key):
    block = getattr(zeromq, f"{kind}_{role}")
    keyed = [key] if key else []
    return block(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, tags, -1, *keyed)


graph = gr.top_block()
for source, sink in json.loads(sys.argv[2]):
    graph.connect(
        zeromq_block("source", *source) if source else tagged_file(sys.argv[1]),
        zeromq_block("sink", *sink),
    )
print("bound", flush=True)
sys.stdin.readline()
graph.start()
sys.stdin.read()
