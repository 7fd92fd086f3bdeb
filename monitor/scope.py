"""From a snapshot of the relay's raw samples to its constellation and its preamble peaks."""

import cmath
import math
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..phy.burst_window import Window
from ..phy.frontend.chain import filtered
from ..phy.layout import Layout, ladder_layout
from ..phy.sequences import zadoff_chu
from ..proto import wire
from ..proto.ladder import formats
from ..proto.settings import Settings
from ..proto.stream import NODES, Node, Samples
from ..runtime.telemetry.messages import Path, Snapshot
from ..runtime.telemetry.probes import SNAPSHOT_DATA_SYMBOLS
from .separation import separated

_LAGS_A_SYMBOL = 8
# Each side of the two peaks. Between these limits it is the cyclic guard, where echoes may lie.
_MIN_REACH_SYMBOLS, _MAX_REACH_SYMBOLS = 3, 12
_LARGEST_TAU = 16
_FORMATS = {form.number: form for form in formats(downlink=False)}


class Scope:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._layout = settings, Layout(settings)
        # Loads the kernels now, or the first page to open would wait for them.
        symbols = 2 * _LARGEST_TAU + self._layout.preamble_symbols + _count(self._layout)
        silence = np.zeros(math.ceil(symbols * settings.samples_per_symbol), wire.SAMPLE_TYPE)
        path = Path((_LARGEST_TAU + 1) * settings.samples_per_symbol, 1.0, 0.0, 0.0)
        self.view(Snapshot(silence.tobytes(), {"A": path}, bytes(self._layout.block_bytes)))

    def view(self, snapshot: Snapshot) -> dict[str, Any] | None:
        """The two pictures as JSON values, or None if the snapshot does not hold its burst.

        Amplitudes are over the stronger node's, and A's symbols are turned onto the real axis.
        """
        s, size = self._settings, wire.SAMPLE_TYPE.itemsize
        samples = np.frombuffer(snapshot.samples, wire.SAMPLE_TYPE, len(snapshot.samples) // size)
        layout = self._layout
        if snapshot.header is not None:
            if snapshot.header not in _FORMATS:
                return None
            layout = ladder_layout(s.rolloff, _FORMATS[snapshot.header])
        times: dict[Node, float] = {
            node: path.sample / s.samples_per_symbol for node, path in snapshot.paths.items()
        }
        first, last = min(times.values()), max(times.values())
        room = len(samples) / s.samples_per_symbol - layout.preamble_symbols - _count(layout)
        if not _LARGEST_TAU <= first <= last <= min(room, first + _LARGEST_TAU):
            return None
        output = filtered(s, samples)
        with np.errstate(all="ignore"):
            # With I and Q swapped the relay works on the conjugate, and only that has the peaks.
            windows = [Window(output), Window(output.conj())]
            window = max(windows, key=lambda each: self._match(each, snapshot, times))
            scale = window.scale / max(path.amplitude for path in snapshot.paths.values())
            picture = self._own_symbols if layout.form else self._constellation
            return {
                "constellation": picture(layout, window, scale, snapshot, times),
                "peaks": self._peaks(window, scale, snapshot, times),
            }

    def _match(self, window: Window, snapshot: Snapshot, times: dict[Node, float]) -> float:
        return sum(self._correlation(window, snapshot, node, times[node], 1)[0] for node in times)

    def _correlation(
        self, window: Window, snapshot: Snapshot, node: Node, time: float, lags: int
    ) -> NDArray[np.float64]:
        """With `node`'s sequence, for a preamble at `time` and at each whole symbol after it."""
        s = self._settings
        path = snapshot.paths.get(node) or next(iter(snapshot.paths.values()))
        turns = path.carrier_hz / s.symbol_rate_hz * np.arange(s.sequence_length)
        sequence = zadoff_chu(node, s.sequence_length) * np.exp(2j * np.pi * turns)
        heard = window.symbols(time + s.cyclic_guard, s.sequence_length + lags - 1, s.rolloff)
        return np.abs(np.correlate(heard, sequence)) / s.sequence_length

    def _peaks(
        self, window: Window, scale: float, snapshot: Snapshot, times: dict[Node, float]
    ) -> dict[str, Any]:
        middle = fmean(times.values())
        reach = min(max(self._settings.cyclic_guard, _MIN_REACH_SYMBOLS), _MAX_REACH_SYMBOLS)
        reach += round(max(times.values()) - middle)
        starts = middle - reach + np.arange(_LAGS_A_SYMBOL) / _LAGS_A_SYMBOL
        peaks: dict[str, Any] = {
            "lag": _plain(np.arange(-reach, reach, 1 / _LAGS_A_SYMBOL)),
            "arrivals": {node: round(time - middle, 3) for node, time in times.items()},
        }
        for node in NODES:
            rows = [self._correlation(window, snapshot, node, at, 2 * reach) for at in starts]
            peaks[node] = _plain(scale * np.transpose(rows).ravel())
        return peaks

    def _constellation(
        self,
        layout: Layout,
        window: Window,
        scale: float,
        snapshot: Snapshot,
        times: dict[Node, float],
    ) -> dict[str, Any]:
        s, count = self._settings, _count(layout)
        start = fmean(times.values()) + layout.preamble_symbols  # halfway between the two peaks
        instants = start + np.arange(count)
        phases = {
            node: path.phase
            + 2 * math.pi * path.carrier_hz / s.symbol_rate_hz * (instants - times[node])
            for node, path in snapshot.paths.items()
        }
        reference = phases[min(phases)]
        points = scale * window.symbols(start, count, s.rolloff) * np.exp(-1j * reference)

        strongest = max(path.amplitude for path in snapshot.paths.values())
        ideal = np.zeros(1, np.complex128)
        for node, path in snapshot.paths.items():
            turn = (phases[node] - reference)[count // 2]
            for axis in layout.axes:
                step = cmath.rect(path.amplitude / strongest, turn) * axis
                ideal = np.concatenate([ideal + step, ideal - step])
        return {"points": _pairs(points), "ideal": _pairs(ideal), "differ": self._differ(snapshot)}

    def _own_symbols(
        self,
        layout: Layout,
        window: Window,
        scale: float,
        snapshot: Snapshot,
        times: dict[Node, float],
    ) -> dict[str, Any]:
        """For air interface 2, where the sum of two QAM signals would be a shapeless cloud."""
        s, symbols = self._settings, layout.preamble_symbols + np.arange(_count(layout))
        strongest = max(path.amplitude for path in snapshot.paths.values())
        heard, gains = {}, {}
        for node, path in snapshot.paths.items():
            heard[node] = scale * window.symbols(times[node] + symbols[0], len(symbols), s.rolloff)
            phases = path.phase + 2 * math.pi * path.carrier_hz / s.symbol_rate_hz * symbols
            gains[node] = path.amplitude / strongest * np.exp(1j * phases)
        tau, xor = times.get("A", 0.0) - times.get("B", 0.0), snapshot.xor
        apart = len(heard) == 1
        if not apart and abs(tau) <= 1 and xor and len(xor) == layout.block_bytes:
            bits = (layout.coded_bits(xor) ^ (layout.xor_signs < 0))[layout.order[: len(symbols)]]
            labels = bits.reshape(len(symbols), -1) @ (1 << np.arange(layout.bits_per_symbol)[::-1])
            heard = separated(heard, gains, labels, layout.constellation, tau, s.rolloff)
            apart = True
        return {
            "nodes": {node: _pairs(heard[node] / gains[node]) for node in heard},
            "apart": apart,
            "ideal": _pairs(layout.constellation),
        }

    def _differ(self, snapshot: Snapshot) -> list[int] | None:
        """For each symbol, whether the two nodes sent different (first) bits, as decoded."""
        layout = self._layout
        if snapshot.xor is None or len(snapshot.xor) != layout.block_bytes:
            return None
        bits = layout.coded_bits(snapshot.xor) ^ (layout.xor_signs < 0)
        return bits[:: len(layout.axes)][: _count(layout)].tolist()


def _count(layout: Layout) -> int:
    return min(SNAPSHOT_DATA_SYMBOLS, layout.data_symbols)


def _plain(values: NDArray[Any]) -> list[float]:
    return np.nan_to_num(values.astype(np.float64)).clip(-1e3, 1e3).round(3).tolist()


def _pairs(values: Samples | NDArray[np.complex128]) -> dict[str, list[float]]:
    return {"x": _plain(values.real), "y": _plain(values.imag)}
