import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.lab.montecarlo.plan import plan
from apnc.proto.errors import InputError


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("esn0_db", "-0.3:0:0.1", [-0.3, -0.2, -0.1, 0]),
        ("esn0_db", "3:0:-2, 7", [3, 1, 7]),
        ("esn0_db", "1,1.0,2", [1, 2]),
        ("esn0_db", np.arange(2), [0, 1]),
        ("esn0_db", np.float32(2), [2]),
        ("truncation", "2:6:2", [2, 4, 6]),
        ("truncation", range(2, 4), [2, 3]),
        ("carrier_offset_a_hz", "0:2k:1k", [0, 1000, 2000]),
        ("code", "nr:1024,512", ["nr:1024,512"]),
        ("code", "nr:1024,512, none:256,alist:a,b", ["nr:1024,512", "none:256", "alist:a,b"]),
        ("solution", "iv,ours", ["IV", "ours"]),
        ("solution", ["I", None], ["I", "ours"]),
        ("told", "nothing,truth", ["nothing", "truth"]),
    ],
)
def test_the_ways_to_list_values(name, value, expected):
    assert [point[name] for point in plan({name: value})] == expected


def test_curves_override_what_is_shared():
    points = plan({"esn0_db": [1, 2], "curves": [{"rolloff": 0.5}, {"esn0_db": 9, "errors": 3}]})
    assert [(point["esn0_db"], point["rolloff"], point["errors"]) for point in points] == [
        (1, 0.5, 100),
        (2, 0.5, 100),
        (9, 1, 3),
    ]


def test_timing_errors_do_not_cut_short_the_bursts_asked_for():
    values = {"metric": "timing_mse", "max_bursts": 400}
    assert [plan(values | more)[0]["errors"] for more in ({}, {"errors": 50})] == [400, 50]


def test_a_points_identity_is_its_bursts_and_not_its_limits():
    def key(**values):
        return plan(values)[0].key

    assert key(esn0_db="1") == key(esn0_db=1.0, seed=0, errors=5, max_bursts=7, metric="ser")
    assert len({key(), key(seed=1), key(batch_bursts=20), key(told="truth")}) == 4


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"esn0": 3}, "did you mean 'esn0_db'"),
        ({"esn0_db": "0:10"}, "FIRST:LAST:STEP"),
        ({"esn0_db": "0:10:0"}, "FIRST:LAST:STEP"),
        ({"esn0_db": "10:0:1"}, "FIRST:LAST:STEP"),
        ({"esn0_db": "0:1:1e-9"}, "10,000 values"),
        ({"esn0_db": []}, "no values"),
        ({"esn0_db": "1,,2"}, "esn0_db = ''"),
        ({"esn0_db": "0:100:0.1", "seed": "0:100:1"}, "10,000 points"),
        ({"truncation": "2:12:5"}, "truncation = 12"),
        ({"batch_bursts": 25}, "multiple of 10"),
        ({"metric": "per,ser", "esn0_db": 1}, "one metric"),
        ({"errors": "10,20"}, "errors"),
        ({"told": "gains"}, "give a solution"),
        ({"told": "gains", "estimator": "preamble"}, "no detector"),
        ({"told": "gains", "solution": "IV", "multipath": "ETU"}, "one path and one antenna"),
        ({"told": "truth", "equaliser": "trellis", "antennas": 2}, "one path and one antenna"),
        ({"metric": "timing_mse", "multipath": "ETU"}, "no one misalignment"),
        ({"metric": "timing_mse", "max_bursts": 0}, "max_bursts = 0"),
        ({"metric": "timing_mse", "scenario": "single-user"}, "no collision"),
        ({"curves": {"esn0_db": 1}}, r"\[\[curves\]\]"),
    ],
)
def test_faults_are_named(values, cause):
    with pytest.raises(InputError, match=cause):
        plan(values)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.text("0123456789.,:-ek ", max_size=8))
def test_any_text_is_a_plan_or_an_input_error(text):
    try:
        assert plan({"cyclic_guard": text})
    except InputError as error:
        reason = str(error)
    else:
        return
    assert "cyclic_guard" in reason or "points" in reason


def test_typing_a_default_makes_no_new_point():
    def key(**values):
        return plan(values)[0].key

    assert key() == key(rolloff=1, iterations=20, esn0_db="10", sample_rate_hz="2M", told="nothing")
    assert key(preset="realistic") == key(preset="realistic", esn0_db=12)
    assert key(delay_a_symbols=3.3) == key(fixed_delays=True) != key()
