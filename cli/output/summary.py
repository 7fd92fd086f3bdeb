"""The demo's summary, as text."""

from pathlib import Path
from typing import Any

from ...proto.stream import Node
from ...radio.interface import faults_text

ARROWS: dict[Node, str] = {"A": "A -> B", "B": "B -> A"}
_DIRECTIONS = {"a_to_b": ARROWS["A"], "b_to_a": ARROWS["B"]}
_LINKS = {"uplink": "uplink", "downlink_a": "downlink to A", "downlink_b": "downlink to B"}
_SENDERS = {"uplink_a": "uplink of A", "uplink_b": "uplink of B", "downlink": "downlink"}


def percent(rate: float | None) -> str:
    return "-" if rate is None else f"{rate:.2%}"


def format_summary(summary: dict[str, Any], out: Path | None) -> str:
    """`summary` is what `apnc demo --json` prints."""
    rows = {
        arrow: _files(summary[key], out and out / arrow[-1]) for key, arrow in _DIRECTIONS.items()
    }
    rows |= {
        "Misalignment": _misalignment(summary["misalignment_symbols"]),
        "Packet errors": [
            _errors(label, summary["packet_errors"][name]) for name, label in _LINKS.items()
        ],
        "Retransmissions": [
            f"{arrow}  {summary[key]['retransmissions']:,}, for {summary[key]['blocks']:,} blocks"
            for key, arrow in _DIRECTIONS.items()
        ],
        "Rungs": [
            _rungs(label, used)
            for name, label in _SENDERS.items()
            if (used := summary["rungs"][name])
        ],
        "Goodput": [f"{summary['goodput_bps'] / 1e3:,.1f} kbit/s, both ways together"],
        "Slots": _slots(summary["slots"]),
        "Radio faults": list(filter(None, [faults_text(summary["radio_faults"])])),
        "Time": [
            f"{summary['emulated_s']:.2f} s emulated in {summary['wall']['running_s']:.2f} s, "
            f"after {summary['wall']['startup_s']:.1f} s to start"
        ],
        "Seed": [str(summary["seed"])],
    }
    return "\n".join(
        f"{'' if index else label:<17}{line}"
        for label, lines in rows.items()
        for index, line in enumerate(lines)
    )


def _files(direction: dict[str, Any], folder: Path | None) -> list[str]:
    lines: list[str] = []
    for file in direction["files"]:
        name = folder / file["name"] if folder else file["name"]
        lines += [f"{name}: {file['bytes']:,} bytes, intact", f"sha256 {file['sha256']}"]
    surplus = direction["carried_bytes"] - sum(file["bytes"] for file in direction["files"])
    if not lines:
        return [f"{surplus:,} bytes, and no whole file" if surplus else "nothing"]
    if surplus < 0:
        lines.append(f"{-surplus:,} bytes of it were there already, and were not sent")
    elif surplus:
        lines.append(f"then {surplus:,} bytes of generated traffic")
    return lines


def _misalignment(tau: dict[str, Any]) -> list[str]:
    if not tau["bursts"]:
        return ["the relay decoded no collision"]
    return [
        *(
            f"{key:<5} true {tau[key]['true']:+.3f}, estimated {tau[key]['estimated']:+.3f} symbols"
            for key in ("first", "last")
        ),
        f"RMS error {tau['rms_error']:.3f} symbols over {tau['bursts']:,} decoded collisions",
    ]


def _errors(label: str, count: dict[str, Any]) -> str:
    return f"{label:<13} {percent(count['rate']):>7}  ({count['errors']:,} of {count['packets']:,})"


def _rungs(label: str, used: list[dict[str, Any]]) -> str:
    most, total = max(used, key=lambda each: each["bursts"]), sum(each["bursts"] for each in used)
    span = f"; rungs {used[0]['rung']} to {used[-1]['rung']} in all" if len(used) > 1 else ""
    share = f"{most['bursts'] / total:.0%} of {total:,} bursts"
    return f"{label:<12} {share} on rung {most['rung']}, {most['name']}{span}"


def _slots(slots: dict[str, int]) -> list[str]:
    used, needed = slots["used"], slots["store_and_forward"]
    if not used or not needed:
        return []
    return [
        f"{used:,} used; lossless store-and-forward needs {needed:,} "
        f"({4 * used / needed:.2f} for every 4)"
    ]
