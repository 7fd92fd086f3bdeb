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
)
from ...proto.stream import Samples
from ..burst_window import RESAMPLER_REACH
from ..stages import ChannelEstimate, SoftBits, Windows, descramblers
from ..sync.preamble_fit import PULSE_STEPS, Templates, templates

_LANES = FLOAT_LANES
_RUN_UP = 3  # symbols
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
            descramblers(layout, stations), templates(layout, stations),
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
    templates: Templates,
) -> Floats:
    llrs, last = np.zeros((len(starts), signs.shape[1]), np.float32), times.shape[1] - 1
    for burst in range(len(starts)):
        time, gain, carrier = times[burst], taps[burst, :, 0, 0], carriers[burst]
        heard = 2 if last and gain[0] and gain[1] else 1
        if heard == 2 and abs(time[0] - time[1]) >= 1:
            continue
        first = int(time[last] < time[0] if heard == 2 else last and not gain[0])
        own_times, own_gains = np.empty(heard), np.empty(heard, np.complex128)
        own_carriers, llr = np.empty(heard), llrs[burst]
        for row in range(heard):
            own_times[row], own_gains[row] = time[first ^ row], gain[first ^ row]
            own_carriers[row] = carrier[first ^ row]
        _equalise(stream[starts[burst] :], own_times, own_gains, own_carriers, templates, llr)
        for row in range(heard):
            gain[first ^ row], carrier[first ^ row] = own_gains[row], own_carriers[row]
        weakest = min(abs(own_gains[0]), abs(own_gains[heard - 1]))
        scale, own = np.float32(weakest**2 / noise[burst, 0]), signs[3 if heard == 2 else 1 + first]
        for bit in range(len(llr)):
            llr[bit] *= own[bit] * scale
    return llrs


@kernel
def _equalise(
    stream: Samples,
    times: Reals,
    gains: Complexes,
    carriers: Reals,
    templates: Templates,
    llr: Floats,
) -> None:
    """Sets `llr` for the XOR of one or two stations, the earlier first and within a symbol.

    A clean bit of the weaker station comes out near ±4. `gains` and `carriers` get a refit.
    """
    stations, share = len(times), -(-len(llr) // _LANES)
    steps, first = share + 2 * _RUN_UP, templates.preambles.shape[1] - _RUN_UP
    unit = min(abs(gains[0]), abs(gains[stations - 1]))
    low = int(2 * (times[0] + first)) + 1 - RESAMPLER_REACH
    spread, powers = _spread(stream[low:], 2 * share, 2 * (steps + RESAMPLER_REACH) + 2, 1 / unit)
    if not powers[0] / _STEP < powers[_LANES - 3] < powers[0] * _STEP:
        return

    chain = np.empty((steps * stations, 5, _LANES), np.float32)
    phasors = np.empty((steps * stations, 2, _LANES), np.float32)
    for station in range(stations):
        gain = gains[station] / unit * cmath.exp(2j * math.pi * carriers[station] * first)
        _turn(gain, carriers[station], share, station, stations, phasors)
        position = 2 * (times[station] + first) + 1 - RESAMPLER_REACH - low
        _resample(spread, position, templates.interpolator, station, stations, phasors, chain)
    apart = times[stations - 1] - times[0]
    before = templates.pulse[int((1 - apart) * PULSE_STEPS + 0.5)] if stations == 2 else 0.0
    _forward(phasors, before, templates.pulse[int(apart * PULSE_STEPS + 0.5)], stations, chain)
    twists = np.empty((stations, _LANES), np.float32)
    _backward(chain, stations, twists)

    for lane in range(_LANES):
        part = llr[lane * share : (lane + 1) * share]
        for n in range(len(part)):
            part[n] = chain[(_RUN_UP + n + 1) * stations - 1, _FORWARD, lane]
    for station in range(stations):
        # A line through the lanes' mean phase errors.
        weight = steps * 2 * (abs(gains[station]) / unit) ** 2
        mean = slope = 0.0
        for lane in range(_LANES):
            mean += twists[station, lane] / weight / _LANES
            slope += twists[station, lane] / weight * (lane - (_LANES - 1) / 2)
        slope *= 12 / (_LANES * (_LANES**2 - 1) * share)
        carriers[station] += slope / (2 * math.pi)
        gains[station] *= cmath.exp(1j * (mean - slope * (first + _RUN_UP + _LANES * share / 2)))


@kernel
def _spread(samples: Samples, stride: int, count: int, scale: float) -> tuple[Floats, Floats]:
    """[sample, I or Q, lane], where each lane starts `stride` samples after the last.

    Also each lane's energy.
    """
    spread, pairs = np.empty((2 * count, _LANES), np.float32), samples.view(np.float32)
    for lane in range(_LANES):
        own = pairs[2 * stride * lane :]
        for n in range(2 * count):
            spread[n, lane] = own[n]
    energies, squares = np.empty(_LANES, np.float32), floats(0)
    for n in range(0, spread.size, _LANES):
        scaled = load(spread, n) * floats(scale)
        store(spread, n, scaled)
        squares += scaled * scaled
    store(energies, 0, squares)
    return spread, energies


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
    station: int,
    stations: int,
    phasors: Floats,
    chain: Floats,
) -> None:
    """2 gain* · heard at each of the station's symbols: the field, and its twist out of phase."""
    at = 2 * _LANES * int(position)
    taps = interpolator[int(position % 1 * (len(interpolator) - 1) + 0.5)]
    for sign in range(station, len(chain), stations):
        i = q = floats(0)
        for index in range(2 * RESAMPLER_REACH):
            i += floats(2 * taps[index]) * load(spread, at + 2 * index * _LANES)
            q += floats(2 * taps[index]) * load(spread, at + (2 * index + 1) * _LANES)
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
