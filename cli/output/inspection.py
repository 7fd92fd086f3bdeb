"""What `apnc inspect` found, as text."""

from typing import Any

from ...radio.interface import faults_text

_ORIGINS = {"flag": "as set", "default": "by default", "header": "from the header"}


def format_inspection(report: dict[str, Any]) -> str:
    """`report` is what `apnc inspect --json` prints."""
    dc, faults = report["dc"], faults_text(report["faults"])
    antennas = f" at each of {report['antennas']} antennas" if report["antennas"] > 1 else ""
    rows = {
        "Container": report["container"] and report["container"]["value"],
        "Sample type": report["format"] and _fact(report["format"], "{}"),
        "Sample rate": _fact(report["sample_rate_hz"], "{:,.10g} S/s"),
        "Centre": _fact(report["centre_hz"], "{:,.12g} Hz") if report["centre_hz"] else "unknown",
        "Length": f"{report['samples']:,} samples{antennas}, {report['duration_s']:.4g} s",
        "Level": f"{_level(report['level_dbfs'])}, peak {_level(report['peak_dbfs'])}",
        "Left out": faults_text({name: report[name] for name in ("spikes", "invalid_samples")}),
        "Clipping": f"{report['clipped_share']:.2%} of values"
        if report["clipped_share"]
        else "none",
        "DC": f"{_level(dc['dbfs'])} (I {dc['i']:+.3g}, Q {dc['q']:+.3g})",
        "Occupied band": _band(report["band"]),
        "Tones": "; ".join(map(_tone, report["tones"])) or "none",
        "Bursts": _bursts(report["bursts"]),
        "Faults": faults,
        "Likely cause": report["likely_cause"],
    }
    return "\n".join(f"{label:<15}{text}" for label, text in rows.items() if text)


def _fact(fact: dict[str, Any], form: str) -> str:
    origin = fact["origin"]
    return f"{form.format(fact['value'])}, {_ORIGINS.get(origin, f'from the {origin}')}"


def _level(dbfs: float | None) -> str:
    return "zero" if dbfs is None else f"{dbfs:.1f} dBFS"


def _band(band: dict[str, Any] | None) -> str:
    if not band:
        return "none stands out"
    return (
        f"{band['width_hz']:,} Hz wide at {band['centre_hz']:+,} Hz, "
        f"{band['above_rest_db']:.1f} dB above the rest"
    )


def _tone(tone: dict[str, Any]) -> str:
    return f"{tone['offset_hz']:+,} Hz at {_level(tone['level_dbfs'])}"


def _bursts(bursts: dict[str, Any]) -> str:
    text = (
        f"{bursts['good']:,} good, {bursts['failed']:,} failed, on the {bursts['link']} at "
        f"{bursts['symbol_rate_hz']:,.10g} baud"
    )
    if not bursts["good"]:
        return text
    senders = ", ".join(f"{count:,} from {nodes}" for nodes, count in bursts["nodes"].items())
    carrier = bursts["shift_hz"] + bursts["carrier_hz"]
    return f"{text}: {senders}; mean Es/N0 {bursts['esn0_db']:.1f} dB, carrier {carrier:+,.0f} Hz"
