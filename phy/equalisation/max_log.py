"""A max-log equaliser for good BPSK bursts on one path, with a burst spread over vector lanes.

Each lane takes a sixteenth of the symbols and a few on either side. The trellis is max-log with
L = 2, where a whole message is one number and passing it through a bond is a clip. Nothing needs
the noise level. Arrays are [row, lane].
"""

import cmath
import math

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import (
    FLOAT_LANES,
    Vector,
    floats,
    if_less,
    load,
    magnitude,
    maximum,
    minimum,
    store,
    transpose,
)
from ...proto.stream import Samples
from ..burst_window import resampler
from ..stages import ChannelEstimate, SoftBits, Windows, descramblers
from ..sync.preamble_fit import PULSE_STEPS, templates

_LANES = FLOAT_LANES
_RUN_UP = 3  # symbols
_REACH = 4  # of the interpolator, in samples: its error is 30 dB down, far below the noise here
_TILE = 8  # rows and columns that are transposed at once
_STEP = 4.0  # in power, from the first lane to a late one
_FIELD, _BOND, _TWIST, _BOND_TWIST, _FORWARD = range(5)  # the rows kept for each sign


class MaxLog:
    """The fast twin of `Trellis`.

    It leaves LLRs of zero where the stations are a symbol or more apart, or the power steps.
    """

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if not channel.is_single_path:
            return None
        layout, stations = windows.layout, windows.stations
        taps, carrier = channel.taps.copy(), channel.carrier.copy()
        llr = _equalise_batch(
            windows.stream[0], windows.starts, channel.time, taps, carrier, channel.noise,
            descramblers(layout, stations), layout.preamble_symbols,
            templates(layout, stations).pulse, resampler(layout.rolloff, _REACH).taps,
        )  # fmt: skip
        refitted = ChannelEstimate(channel.time, taps, carrier, channel.clock, channel.noise)
        return SoftBits(llr, channel=refitted)


@kernel
def _equalise_batch(
    stream: Samples,
    starts: Integers,
    times: Reals,
    taps: Complexes,
    carriers: Reals,
    noise: Reals,
    signs: Floats,
    preamble: int,
    pulse: Floats,
    interpolator: Floats,
) -> Floats:
    llrs, last = np.zeros((len(starts), signs.shape[1]), np.float32), times.shape[1] - 1
    share = -(-signs.shape[1] // _LANES)
    steps, first = share + 2 * _RUN_UP, preamble - _RUN_UP
    spread = np.empty((4 * (steps + _REACH + 1) + _TILE, _LANES), np.float32)
    chains = np.empty((2 * (steps + _TILE), 5, _LANES), np.float32)
    phasors = np.empty((2 * steps, 2, _LANES), np.float32)
    twists, lanes = np.empty((2, _LANES), np.float32), np.empty((_LANES, share + _TILE), np.float32)
    for burst in range(len(starts)):
        time, gain, carrier = times[burst], taps[burst, :, 0, 0], carriers[burst]
        heard = 2 if last and gain[0] and gain[1] else 1
        early = int(time[last] < time[0] if heard == 2 else last and not gain[0])
        late, chain = early ^ (heard - 1), chains[: steps * heard]
        apart, unit = time[late] - time[early], min(abs(gain[early]), abs(gain[late]))
        low = int(2 * (time[early] + first)) + 1 - _REACH
        if apart >= 1 or not _spread(stream[starts[burst] + low :], 2 * share, 1 / unit, spread):
            continue
        # In these units, a clean bit of the weaker station comes out near ±4.
        for row in range(heard):
            station = early ^ row
            phasor = gain[station] * (1 / unit) * cmath.exp(2j * math.pi * carrier[station] * first)
            _turn(phasor, carrier[station], share, row, heard, phasors)
            position = 2 * (time[station] + first) + 1 - _REACH - low
            _resample(spread, position, interpolator, 2 / unit, row, heard, phasors, chain)
        before = pulse[int((1 - apart) * PULSE_STEPS + 0.5)] if heard == 2 else 0.0
        _forward(phasors, before, pulse[int(apart * PULSE_STEPS + 0.5)], heard, chain)
        _backward(chain, heard, twists)
        own, scale = signs[3 if heard == 2 else 1 + early], unit**2 / noise[burst, 0]
        _gather(chain, heard, own, scale, lanes, llrs[burst])
        for row in range(heard):
            station = early ^ row
            mean, slope = _line(twists[row], steps * 2 * (abs(gain[station]) / unit) ** 2, share)
            carrier[station] += slope / (2 * math.pi)
            gain[station] *= cmath.exp(1j * (mean - slope * (preamble + _LANES * share / 2)))
    return llrs


@inner
def _spread(samples: Samples, stride: int, scale: float, spread: Floats) -> bool:
    """Fills [sample and I or Q, lane], each lane from `stride` samples after the last.

    Returns whether the power is steady. `scale` keeps the squares in range.
    """
    pairs, rows, squares = samples.view(np.float32), len(spread) & -_TILE, floats(0)
    for lane in range(0, _LANES, _TILE):
        for n in range(0, rows, _TILE):
            transpose(pairs, 2 * stride * lane + n, 2 * stride, spread, n * _LANES + lane, _LANES)
    for n in range(0, rows, 3):
        scaled = load(spread, n * _LANES) * floats(scale)
        squares += scaled * scaled
    store(spread, (len(spread) - 1) * _LANES, squares)
    return spread[-1, 0] / _STEP < spread[-1, _LANES - 3] < spread[-1, 0] * _STEP


@inner
def _gather(
    chain: Floats, stations: int, signs: Floats, scale: float, lanes: Floats, llr: Floats
) -> None:
    """Takes the LLRs out of their lanes, by way of [lane, symbol], and descrambles them."""
    pitch, step = lanes.shape[1], _at(stations, 0)
    share, first = pitch - _TILE, _at((_RUN_UP + 1) * stations - 1, _FORWARD)
    for lane in range(0, _LANES, _TILE):
        for n in range(0, share, _TILE):
            transpose(chain, first + n * step + lane, step, lanes, lane * pitch + n, pitch)
    for lane in range(_LANES):
        part, own = llr[lane * share : (lane + 1) * share], signs[lane * share :]
        for n in range(len(part)):
            part[n] = lanes[lane, n] * own[n] * np.float32(scale)


@inner
def _line(twists: Floats, weight: float, share: int) -> tuple[float, float]:
    """Through the lanes' mean phase errors: its middle, and its slope a symbol."""
    mean = slope = 0.0
    for lane in range(_LANES):
        mean += twists[lane] / weight / _LANES
        slope += twists[lane] / weight * (lane - (_LANES - 1) / 2)
    return mean, slope * 12 / (_LANES * (_LANES**2 - 1) * share)


@inner
def _turn(
    gain: complex, carrier: float, share: int, station: int, stations: int, phasors: Floats
) -> None:
    """The station's gain at each of its symbols."""
    leap, turn = cmath.exp(2j * math.pi * carrier * share), cmath.exp(2j * math.pi * carrier)
    for lane in range(_LANES):
        phasors[station, 0, lane], phasors[station, 1, lane] = gain.real, gain.imag
        gain *= leap
    i, q = load(phasors, 2 * station * _LANES), load(phasors, (2 * station + 1) * _LANES)
    turn_i, turn_q = floats(turn.real), floats(turn.imag)
    for sign in range(station, len(phasors), stations):
        store(phasors, 2 * sign * _LANES, i)
        store(phasors, (2 * sign + 1) * _LANES, q)
        i, q = i * turn_i - q * turn_q, i * turn_q + q * turn_i


@inner
def _resample(
    spread: Floats,
    position: float,
    interpolator: Floats,
    scale: float,
    station: int,
    stations: int,
    phasors: Floats,
    chain: Floats,
) -> None:
    """`scale` · gain* · heard at the station's symbols: the field, and its twist out of phase."""
    at = 2 * _LANES * int(position)
    taps = interpolator[int(position % 1 * (len(interpolator) - 1) + 0.5)]
    for sign in range(station, len(chain), stations):
        i = q = floats(0)
        for index in range(2 * _REACH):
            i += floats(taps[index]) * load(spread, at + 2 * index * _LANES)
            q += floats(taps[index]) * load(spread, at + (2 * index + 1) * _LANES)
        i, q = i * floats(scale), q * floats(scale)
        gain_i, gain_q = load(phasors, 2 * sign * _LANES), load(phasors, (2 * sign + 1) * _LANES)
        store(chain, _at(sign, _FIELD), gain_i * i + gain_q * q)
        store(chain, _at(sign, _TWIST), gain_i * q - gain_q * i)
        at += 4 * _LANES


@inner
def _forward(phasors: Floats, before: float, within: float, stations: int, chain: Floats) -> None:
    """`within` is the pulses' overlap inside a step, and `before` that with the step before."""
    message = last_i = last_q = floats(0)
    for sign in range(len(chain)):
        i, q = load(phasors, 2 * sign * _LANES), load(phasors, (2 * sign + 1) * _LANES)
        overlap = floats(-2 * (within if sign & (stations - 1) else before))
        bond = (i * last_i + q * last_q) * overlap
        message = load(chain, _at(sign, _FIELD)) + _through(message, bond)
        store(chain, _at(sign, _BOND), bond)
        store(chain, _at(sign, _BOND_TWIST), (i * last_q - q * last_i) * overlap)
        store(chain, _at(sign, _FORWARD), message)
        last_i, last_q = i, q


@inner
def _backward(chain: Floats, stations: int, twists: Floats) -> None:
    """Leaves each step's LLR in its last sign's forward row, and sums each station's twist."""
    zero, one = floats(0), floats(1)
    message = later_sign = later_twist = own = other = zero
    for sign in range(len(chain) - 1, -1, -1):
        belief = load(chain, _at(sign, _FORWARD)) + message
        decided = if_less(belief, zero, zero - one, one)
        shared = later_twist * later_sign * decided  # one station's lead is the other's lag
        own, other = other + load(chain, _at(sign, _TWIST)) * decided - shared, own + shared
        later_sign, later_twist = decided, load(chain, _at(sign, _BOND_TWIST))
        message += load(chain, _at(sign, _FIELD))
        bond = load(chain, _at(sign, _BOND))
        if stations == 1:
            store(chain, _at(sign, _FORWARD), belief + belief)
        elif sign & 1:
            earlier = load(chain, _at(sign - 1, _FORWARD))
            alike = magnitude(earlier + message) - magnitude(earlier - message)
            store(chain, _at(sign, _FORWARD), alike + bond + bond)
        message = _through(message, bond)
    store(twists, (stations - 1) * _LANES, other)
    store(twists, 0, own if stations == 2 else own + other)


@inner
def _through(message: Vector, bond: Vector) -> Vector:
    """What a sign's belief tells its neighbour: no more than the bond between them."""
    limit, zero = magnitude(bond), floats(0)
    clipped = minimum(maximum(message, zero - limit), limit)
    return if_less(bond, zero, zero - clipped, clipped)


@inner
def _at(sign: int, row: int) -> int:
    return (5 * sign + row) * _LANES
