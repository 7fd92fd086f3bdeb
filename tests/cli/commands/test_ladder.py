"""Air interface 2 through `apnc transmit`, recordings and `apnc decode`."""

import json

import numpy as np
import pytest
import sigmf

from apnc.cli.main import main
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.ladder import LADDER, BurstFormat
from apnc.proto.settings import Settings
from apnc.radio.open import open_source, settings_for
from support.streams import noise

AUTO = ["--profile", "auto", "--block", "64", "--bursts", "2", "--seed", "1", "--esn0", "25"]
RATE = ["--sample-rate", "2M"]


@pytest.mark.parametrize(
    ("nodes", "rung", "more"), [("AB", 10, []), ("B", 0, []), ("R", 17, []), ("AB", 6, ["--clean"])]
)
def test_what_is_sent_decodes_with_no_flag(apnc, tmp_path, nodes, rung, more):
    path = tmp_path / "x.cf32"
    sent = apnc("transmit", path, "--nodes", nodes, "--rung", rung, *AUTO, *more)
    found = apnc("decode", path, *RATE, "--link", "downlink" if nodes == "R" else "uplink")
    assert len({block for burst in sent for block in burst["blocks"]}) == (
        2 * LADDER[rung].most_blocks
    )
    for heard, truth in zip(found, sent, strict=True):
        assert truth["tau"] == (0.5 if nodes == "AB" else None)
        assert heard["sample"] == pytest.approx(truth["sample"], abs=1)
        for key in ("nodes", "rung", "block", "blocks"):
            assert heard[key] == truth[key]
        assert all(Block.parse(bytes.fromhex(block)) for block in heard["blocks"])


@pytest.fixture
def mixed(tmp_path):
    """A burst of air interface 1, two of air interface 2, and one of those with its data lost."""
    sender, blocks = Transmitter(Settings(), "A"), [Block(n, 0, bytes(56)) for n in (1, 2, 3)]
    forms = [BurstFormat(3, 1, 64, False), *[BurstFormat(9, 3, 64, False)] * 2]
    bursts = [sender.ladder_burst(form, blocks[: form.blocks], b"\x08") for form in forms]
    bursts[-1][300:] = 1.3 * noise(len(bursts[-1]) - 300)
    samples = np.concatenate([np.pad(each, 200) for each in [sender.burst(blocks[0]), *bursts]])
    (samples + 0.1 * noise(len(samples), 1)).tofile(tmp_path / "mixed.cf32")
    return tmp_path / "mixed.cf32", [1075, *(form.burst_symbols for form in forms)]


def test_only_air_interface_2_has_the_keys_and_each_burst_has_its_length(apnc, tmp_path, mixed):
    path, symbols = mixed
    old, *new = apnc("decode", path, *RATE, "--annotate", tmp_path / "copy")
    assert not old.keys() & {"rung", "blocks", "control"}
    assert [(each["rung"], len(each["blocks"]), each["control"]) for each in new] == [
        (3, 1, "0800"),
        (9, 3, "0800"),
        (9, 0, None),
    ]
    copy = sigmf.fromfile(str(tmp_path / "copy.sigmf-meta"))
    copy.validate()
    marks = copy.get_annotations()
    assert [mark["core:sample_count"] for mark in marks] == [2 * each for each in symbols]
    assert marks[2]["apnc:blocks"] == new[1]["blocks"]


def test_the_table_and_the_summary_give_rungs_and_blocks(capsys, mixed):
    assert main(["decode", str(mixed[0]), *RATE]) == 0
    table, summary = capsys.readouterr()
    endings = ["...", "rung 3, 1 block", "rung 9, 3 blocks", "rung 9"]
    for row, ending in zip(table.splitlines()[1:], endings, strict=True):
        assert row.endswith(ending)
    assert "4 bursts, 3 good, 1 failed" in summary
    assert "; 4 good blocks on rungs 3 to 9; " in summary


def test_a_recording_keeps_the_ladders_settings_and_needs_none_of_them(apnc, tmp_path):
    path = tmp_path / "x.sigmf-meta"
    sent = apnc("transmit", path, "--rung", 5, "--relaying", "xor", *AUTO)
    with open_source(str(path), Settings()) as source:
        read = settings_for(source, Settings())
    assert (read.profile, read.block_bytes, read.rung, read.relaying) == ("auto", 64, 5, "xor")

    def decodes(*flags):
        found = apnc("decode", path, *flags)
        return [each["blocks"] for each in found] == [each["blocks"] for each in sent]

    assert decodes()
    assert decodes("--profile", "default")
    meta = json.loads(path.read_text())
    meta["global"]["apnc:air"] |= {"rung": 31, "block_bytes": [], "relaying": "other"}
    path.write_text(json.dumps(meta))
    assert decodes()


def test_other_recordings_have_no_setting_that_earlier_releases_lack(apnc, tmp_path):
    apnc("transmit", tmp_path / "x", "--bursts", 1, "--clean")
    air = json.loads((tmp_path / "x.sigmf-meta").read_text())["global"]["apnc:air"]
    assert not air.keys() & {"block_bytes", "rung", "relaying"}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--profile auto", "give --rung"),
        ("--rung 3", "--profile auto"),
        ("--profile auto --rung 3 --modulation qpsk", "the rung sets the modulation"),
    ],
)
def test_a_refusal_leaves_no_file(capsys, tmp_path, flags, cause):
    assert main(["transmit", str(tmp_path / "x"), *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
