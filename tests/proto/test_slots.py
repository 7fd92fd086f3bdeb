import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.slots import MIN_GUARD_SYMBOLS, Slots


@settings(derandomize=True)
@given(burst=st.integers(100, 30_000))
def test_a_slot_holds_its_burst_and_a_guard(burst):
    assert MIN_GUARD_SYMBOLS <= Slots(burst, 2.0).slot_symbols - burst < 2 * MIN_GUARD_SYMBOLS


@settings(derandomize=True)
@given(
    frame=st.integers(0, 10**8),
    late=st.floats(-1151, 1151),
    samples_per_symbol=st.sampled_from([1.35, 2, 2.048, 10]),
)
def test_an_arrival_is_placed_in_its_frame(frame, late, samples_per_symbol):
    slots = Slots(1075, samples_per_symbol)
    sample = (2304 * frame + 1152 + late) * samples_per_symbol
    assert slots.uplink_frame(sample) == frame
    assert slots.timing_offset_symbols(sample) == pytest.approx(late, abs=1e-3)
    assert slots.wrap(late + 2304 * frame) == pytest.approx(late, abs=1e-3)
