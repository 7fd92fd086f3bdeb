"""What release 47ca61a stored opens whole."""

import csv
import json
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.plot import plot
from apnc.lab.sweep import prepare, sweep
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.events import Offered
from apnc.phy import REVISION
from apnc.proto.access import make_keys, read_keys
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings, chosen_values
from support.network import Network
from support.surface import printed

STORED = Path(__file__).parent / "47ca61a"
SWEEP = {
    "esn0_db": "0,3",
    "solution": "IV,ours",
    "errors": 10,
    "max_bursts": 40,
    "batch_bursts": 20,
}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def holds(path, rows):
    """Whether each of `rows` is in the file, with every cell as it was."""
    return all(any(row.items() <= each.items() for each in rows_of(path)) for row in rows)


def test_a_recording_decodes_with_its_own_air_settings():
    sent = json.loads((STORED / "bursts.json").read_text())
    found = printed("decode", STORED / "bursts.sigmf-meta")
    assert [each["block"] for each in found] == [each["block"] for each in sent]


def test_a_config_gives_every_value():
    values = tomllib.loads((STORED / "config.toml").read_text())
    del values["version"]
    settings = Settings(**chosen_values(STORED / "config.toml", {}))
    assert settings.model_dump(include=set(values)) == values


def test_keys_are_kept_and_pair_up(stored):
    folder = stored / "throw-away-keys"
    assert not make_keys(folder)
    server, client = read_keys(folder, "server"), read_keys(folder, "client")
    assert (server.peer, client.peer) == (client.public, server.public)


def test_a_partial_transfer_goes_on_where_it_stopped(stored):
    out = stored / "partial"
    [held] = [part.stat().st_size for part in out.iterdir()]
    files = {"A": FileExchange(None), "B": FileExchange(out)}
    files["A"].send(stored / "whole.bin")
    network, offsets = Network(Settings(seed=1), files), []
    for _ in range(2000):
        for name, heard in network.emulator.advance().items():
            reply, events = network.stations[name].step(heard)
            network.emulator.transmit(name, reply)
            offsets += [event.offset for event in events if isinstance(event, Offered)]
        if (out / "whole.bin").exists():
            break
    assert offsets == [held]
    assert [each.read_bytes() for each in out.iterdir()] == [(STORED / "whole.bin").read_bytes()]


def test_a_sweep_opens_with_every_row_and_says_whose_they_are(stored, caplog):
    path, before = stored / "sweep.csv", rows_of(STORED / "sweep.csv")
    results = sweep(out=path, **SWEEP)
    assert "4 of 4 rows come from a different receiver" in caplog.text
    assert holds(path, before)
    assert [row["receiver_revision"] for row in rows_of(path)] == ["1"] * 4
    assert [(row["bursts"], row["receiver_revision"]) for row in results.rows()] == [
        (int(row["bursts"]), 1) for row in before
    ]
    labels = plot(results).axes[0].get_legend().get_texts()
    assert all("receiver revision 1" in label.get_text() for label in labels)


def test_a_deeper_sweep_keeps_the_old_rows_and_adds_nothing_to_them(stored):
    path, deeper = stored / "sweep.csv", SWEEP | {"max_bursts": 60, "iterations": 20}
    results = prepare(deeper, path)
    assert [result.revision for result in results] == [1, REVISION, REVISION, REVISION]
    last = results[-1]
    assert last.tally.bursts == 0
    last.tally += run_batch(last.point, 0)
    results.save(path)

    assert prepare(deeper, path)[-1].tally == last.tally
    assert len(rows_of(path)) == 7
    old = [row for row in rows_of(path) if row["receiver_revision"] == "1"]
    assert [row["per"] for row in old] == [row["per"] for row in rows_of(STORED / "sweep.csv")]
    assert holds(path, rows_of(STORED / "sweep.csv")[1:])


def test_this_receivers_rows_go_on_in_any_release(tmp_path, caplog):
    path, values = tmp_path / "sweep.csv", {"batch_bursts": 20}
    results = prepare(values, path)
    results[0].tally += run_batch(results[0].point, 0)
    results[0].release = "0.0.1"
    results.save(path)
    assert prepare(values, path)[0].tally == results[0].tally
    assert "different receiver" not in caplog.text


@pytest.mark.parametrize("setting", ["estimator", "equaliser", "decoder"])
def test_reading_a_sweep_imports_nothing_that_it_names(stored, monkeypatch, setting):
    (stored / "named_in_a_csv.py").write_text("class Stage: ...\n")
    monkeypatch.syspath_prepend(stored)
    path = stored / "sweep.csv"
    named = f'""seed"":0,""{setting}"":""named_in_a_csv:Stage""'
    path.write_text(path.read_text().replace('""seed"":0', named))
    with pytest.raises(InputError, match=r"sweep\.csv"):
        prepare(SWEEP, path)
    assert "named_in_a_csv" not in sys.modules
