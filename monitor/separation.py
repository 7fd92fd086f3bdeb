"""Takes a collision apart for the picture. The relay itself needs only the XOR."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp.pulse import raised_cosine
from ..proto.stream import Node

_REACH_SYMBOLS = 8

Values = NDArray[np.complexfloating[Any, Any]]


def separated(
    heard: Mapping[Node, Values],
    gains: Mapping[Node, Values],
    xor: NDArray[np.integer[Any]],
    constellation: Values,
    tau: float,
    rolloff: float,
) -> dict[Node, Values]:
    """What was `heard` at each node's instants, less the other node's most likely symbols.

    `heard` is the matched filter's output, and `xor` the XOR of the two labels, by symbol. The XOR
    leaves one unknown label a symbol, which a Viterbi search finds with Ungerboeck's metric. `tau`
    is t_A - t_B, within one symbol.
    """
    labels = np.arange(len(constellation))
    a = gains["A"][:, None] * constellation  # [symbol, A's label]
    b = gains["B"][:, None] * constellation[labels ^ xor[:, None]]
    # How much of B's symbol n - k is in A's sample n, for k from -reach to reach.
    overlap = raised_cosine(tau + np.arange(-_REACH_SYMBOLS, _REACH_SYMBOLS + 1), rolloff)
    later, same, earlier = overlap[_REACH_SYMBOLS - 1 : _REACH_SYMBOLS + 2]
    fits = a.conj() * (heard["A"][:, None] - same * b) + b.conj() * heard["B"][:, None]
    fits = fits.real - (abs(a) ** 2 + abs(b) ** 2) / 2

    scores, pointers = fits[0], []
    for n in range(1, len(fits)):
        cross = earlier * np.outer(b[n - 1], a[n].conj()) + later * np.outer(a[n - 1].conj(), b[n])
        paths = scores[:, None] - cross.real
        pointers.append(paths.argmax(axis=0))
        scores = paths.max(axis=0) + fits[n]
    best = [scores.argmax()]
    for pointer in reversed(pointers):
        best.append(pointer[best[-1]])
    chosen = np.arange(len(fits)), best[::-1]
    return {
        "A": heard["A"] - np.convolve(b[chosen], overlap, "same"),
        "B": heard["B"] - np.convolve(a[chosen], overlap[::-1], "same"),
    }
