"""Bursts as `apnc decode` prints them: lines of JSON, or rows of a table.

The JSON is written out here, because the json module would take longer than the decoding.
"""

import json
from collections.abc import Iterable

from ...phy.burst import Burst, Bursts
from ...proto.interference import findings, findings_text

_ROW = "{:>12}  {:<5}  {:<6}  {:>6}  {:>13}  {:>15}  {}\n"
HEADING = _ROW.format("sample", "nodes", "CRC", "tau", "Es/N0 dB", "carrier Hz", "block")
_GOOD_PAIR = (
    '{"sample": %d, "nodes": "AB", "ok": true, "block": "%s", "tau": %.4f, '
    '"esn0_db": {"A": %.2f, "B": %.2f}, "carrier_hz": {"A": %.1f, "B": %.1f}}\n'
)


def json_lines(run: Iterable[Burst]) -> list[str]:
    if (
        not isinstance(run, Bursts)
        or len(run.stations) != 2
        or not run.ok
        or run.interference
        or run.form
    ):
        return [_json_line(burst) for burst in run]
    lines, blocks = [], run.blocks.tobytes().hex(" ", run.blocks.shape[1]).split()
    for block, (a, b) in zip(blocks, run.arrivals.tolist(), strict=True):
        (a_sample, a_i, _, a_db, a_hz, _), (b_sample, b_i, _, b_db, b_hz, _) = a, b
        if a_i and b_i and block[:4] != "0000" != block[4:8]:  # both heard, and both tagged
            sample = round(run.origin + min(a_sample, b_sample))
            tau = (a_sample - b_sample) / run.samples_per_symbol
            lines.append(_GOOD_PAIR % (sample, block, tau, a_db, b_db, a_hz, b_hz))
        else:
            lines.append(_json_line(run.burst(len(lines))))
    return lines


def _json_line(burst: Burst) -> str:
    esn0 = carriers = ""
    for station, arrival in sorted(burst.arrivals.items()):
        esn0 += f', "{station}": {arrival.esn0_db:.2f}'
        carriers += f', "{station}": {arrival.carrier_hz:.1f}'
    ok, block = ("true", f'"{bytes(burst.block).hex()}"') if burst.block else ("false", "null")
    tau = "null" if burst.tau is None else f"{burst.tau:.4f}"
    rest = ""
    if burst.form:
        blocks = json.dumps([bytes(each).hex() for each in burst.blocks])
        control = f'"{burst.control.hex()}"' if burst.ok else "null"
        rest = f', "rung": {burst.form.rung}, "blocks": {blocks}, "control": {control}'
    if seen := burst.interference:
        found = findings(seen.tones_hz, seen.erased_samples, seen.gain_steps_db)
        rest += f', "interference": {json.dumps(found)}'
    return (
        f'{{"sample": {burst.sample}, "nodes": "{burst.nodes}", "ok": {ok}, "block": {block}, '
        f'"tau": {tau}, "esn0_db": {{{esn0[2:]}}}, "carrier_hz": {{{carriers[2:]}}}{rest}}}\n'
    )


def table_row(json_line: str) -> str:
    burst = json.loads(json_line)

    def figure(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    def per_station(name: str, form: str) -> str:
        return " / ".join(figure(value, form) for value in burst[name].values())

    block = f"{burst['block'][:16]}..." if burst["ok"] else "-"
    notes = [f"rung {burst['rung']}"] if "rung" in burst else []
    if count := len(burst.get("blocks", ())):
        notes.append(f"{count} block{'s' * (count > 1)}")
    if found := burst.get("interference"):
        notes.append(findings_text(found))
    return _ROW.format(
        burst["sample"],
        burst["nodes"],
        "good" if burst["ok"] else "failed",
        figure(burst["tau"], "+.3f"),
        per_station("esn0_db", ".1f"),
        per_station("carrier_hz", "+.0f"),
        f"{block:<19}  {', '.join(notes)}" if notes else block,
    )
