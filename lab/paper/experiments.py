"""The sweep behind each figure, at full effort.

The paper's figures have its assumptions: a genie gives the gains, the noise and the rough
position, and the misalignment is uniform within half a symbol.
"""

from typing import Any

from ..montecarlo.plan import Method

Values = dict[str, Any]

QUICK = 5  # how many times fewer errors and bursts a quick run takes
PRINTED_NUMBERS = {"sim1": 5, "sim2": 6, "sim3": 7, "sim4": 8, "sim6": 12, "sim7": 13, "sim8": 14}
_UNIT_GAINS = {"phase_a_deg": 0, "phase_b_deg": 0}

# Solutions I and II differ only in the estimator. The data is not looked at, so there is little.
_TIMING: Values = {
    "metric": "timing_mse",
    "told": "gains",
    "solution": "I,II",
    "code": "none:128",
    "truncation": 2,
    "esn0_db": "0:20:5",
    "errors": 10_000,  # every burst has a timing error, so the other limit decides
    "max_bursts": 1500,
    "batch_bursts": 500,
}
_UNCODED: Values = _UNIT_GAINS | {
    "metric": "ser",
    "code": "none:1024",
    "errors": 50,
    "batch_bursts": 50,
}


def _preamble(length: int) -> Values:
    return {"sequence_length": length, "cyclic_guard": length // 3}


EXPERIMENTS: dict[str, Values] = {
    "sim1": _TIMING | _UNIT_GAINS | {"rolloff": "0,0.75,1"},
    "sim2": _TIMING | _UNIT_GAINS | {
        "max_bursts": 500,
        "curves": [_preamble(length) for length in (15, 31, 127)],
    },
    "sim3": _TIMING | {
        "fading": "rayleigh",
        "curves": [{"rolloff": 0, "max_bursts": 500}, {"rolloff": 1}],
    },
    "sim4": _TIMING | {
        "solution": "II",
        "rolloff": 0,
        "esn0_db": 10,
        "curves": [_UNIT_GAINS, {"fading": "rayleigh"}],
    },
    "sim6": _UNCODED | {
        "solution": "IV",
        "told": "truth",
        "rolloff": "1,0.75",
        "truncation": "2,4,6,10",
        "esn0_db": "0:10:2",
        "max_bursts": 150,
    },
    "sim7": _UNCODED | {
        "told": "gains",
        "errors": 100,
        "max_bursts": 300,
        "curves": [
            {"solution": solution, "esn0_db": f"0:{last_db}:2"} | case
            for solution, last_db in (("I", 16), ("II", 16), ("III", 12), ("IV", 10))
            for case in (*map(_preamble, (15, 31, 127)), {"told": "truth"})
            if solution in ("I", "IV") or "told" not in case
        ],
    },
    "sim8": {
        "told": "gains",
        "fading": "rayleigh",
        "esn0_db": "5:20:5",
        "errors": 1800,  # no point stops early, so every curve meets the very same fades
        "max_bursts": 1800,
        "batch_bursts": 100,
        "curves": [
            *({"solution": "I,II,III,IV"} | _preamble(length) for length in (15, 31)),
            {"solution": "I,IV", "told": "truth"},
        ],
    },
    "goodput": {
        "metric": "goodput_bps",
        "scenario": "two-slot,three-slot,four-slot",
        "max_bursts": 100,
        "batch_bursts": 50,
        "curves": [
            {"esn0_db": "-2.5:0:0.5,1", "max_bursts": 50},
            {"esn0_db": "0:25:5", "fading": "rayleigh"},
        ],
    },
    "receivers": {
        "max_bursts": 3000,
        "batch_bursts": 100,
        "curves": [
            {"solution": "IV", "esn0_db": "0:1.5:0.25"},
            {"esn0_db": "-1.25:0:0.25", "max_bursts": 1600},
            {"told": "truth", "esn0_db": "-1.25:-0.25:0.25", "max_bursts": 400},
            {"scenario": "single-user", "esn0_db": "-2.25:-1.25:0.25", "max_bursts": 1000},
        ],
    },
}  # fmt: skip


def quick(values: Values) -> Values:
    """The same points with a share of the effort. A full run resumes where this one stops."""
    curves = []
    for curve in values.get("curves", [{}]):
        chosen = Method().model_dump() | values | curve
        curves.append(curve | {name: chosen[name] // QUICK for name in ("errors", "max_bursts")})
    return values | {"curves": curves}
