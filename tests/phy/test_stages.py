"""Stages that users write, and the room that the stages' types leave."""

import json
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from apnc.cli.main import main
from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.plan import plan
from apnc.lab.sweep import prepare, sweep
from apnc.phy.equalisation.turbo import Turbo
from apnc.phy.receiver import Receiver
from apnc.phy.stages import Decoded, SoftBits
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.runtime.telemetry.changes import checked
from support.uplink import exchange, lost, stream

ROOT = Path(__file__).parents[2]
EXAMPLES = {
    "estimator": f"{ROOT}/examples/parabola_estimator.py:Parabola",
    "equaliser": f"{ROOT}/examples/midpoint_equaliser.py:Midpoint",
    "decoder": f"{ROOT}/examples/flooding_decoder.py:Flooding",
}


@dataclass
class Late:
    symbols: float = 0.1

    def estimate(self, windows, rough):
        return replace(rough, time=rough.time + np.array([self.symbols, 0]))


def stage(**methods):
    return type("Mine", (), {name: staticmethod(each) for name, each in methods.items()})


def bursts(count=3, **stages):
    receiver = Receiver(Settings(swap_iq="no"), **stages)
    return receiver.feed(stream(Settings(), count, tau=0.2)[1]) + receiver.flush()


@pytest.mark.parametrize("nodes", ["AB", "B"])
@pytest.mark.parametrize("kind", EXAMPLES)
def test_the_examples_decode(kind, nodes):
    assert len(Path(EXAMPLES[kind].partition(":")[0]).read_text().splitlines()) < 60
    assert lost(exchange(15, nodes=nodes, esn0_db=7, **{kind: EXAMPLES[kind]})) == 0


def test_the_examples_work_together_on_the_downlink():
    block, receiver = Block(3, 4, bytes(56)), Receiver(Settings(**EXAMPLES), "downlink")
    found = receiver.feed(Transmitter(Settings(), "R").burst(block)) + receiver.flush()
    assert [burst.block for burst in found] == [block]


def test_an_estimate_is_reported_as_it_was_given():
    shifts = [a.tau - b.tau for a, b in zip(bursts(estimator=Late), bursts(), strict=True)]
    assert shifts == pytest.approx([0.1] * 3, abs=1e-3)


def test_stages_get_batches():
    sizes = []
    mine = stage(estimate=lambda windows, rough: sizes.append(len(windows)) or rough)
    assert sum(burst.ok for burst in bursts(40, estimator=mine)) == sum(sizes) == 40
    assert max(sizes) > 4


def test_an_equaliser_gets_the_taps_that_the_estimator_gave():
    shapes = []

    def equalise(windows, channel):
        shapes.append(channel.taps.shape[1:])
        return Turbo(4).equalise(windows, replace(channel, taps=channel.taps[..., :1]))

    padding = ((0, 0), (0, 0), (0, 0), (0, 4))
    wide = stage(estimate=lambda _, rough: replace(rough, taps=np.pad(rough.taps, padding)))
    assert all(burst.ok for burst in bursts(estimator=wide, equaliser=stage(equalise=equalise)))
    assert set(shapes) == {(2, 1, 5)}


def test_a_decoder_cannot_pass_a_block_whose_crc_fails():
    liar = stage(decode=lambda layout, soft: Decoded(np.ones((len(soft.llr), 64))))
    assert [burst.ok for burst in bursts(decoder=liar)] == [False] * 3


@pytest.mark.parametrize(
    ("kind", "method", "cause"),
    [
        ("estimator", lambda _, r: r.time, "returned ndarray, not ChannelEstimate"),
        ("estimator", lambda _, r: replace(r, time=r.time[:, :1]), r"time has the shape \(1, 1\)"),
        ("estimator", lambda _, r: replace(r, taps=r.taps[..., 0]), "taps has the shape"),
        (
            "estimator",
            lambda _, r: replace(r, time=r.time * 0 + 900),
            "time is 900.*8 to .*symbols",
        ),
        ("estimator", lambda _, r: replace(r, clock=r.clock + 20), "clock is 20.*±0.001.*1 ppm"),
        ("estimator", lambda _, r: replace(r, time=r.time * np.nan), "time is not finite"),
        ("estimator", lambda _, r: replace(r, noise=r.noise * 0), "noise above 0"),
        ("equaliser", lambda *_: SoftBits(np.zeros(5)), r"llr has the shape \(5,\)"),
        ("decoder", lambda *_: Decoded(np.zeros((1, 512))), r"not \(1, 64\)"),
    ],
)
def test_a_bad_result_is_named(kind, method, cause):
    with pytest.raises(InputError, match=f"{kind} Mine.*{cause}"):
        bursts(**{kind: stage(estimate=method, equalise=method, decode=method)})


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Receiver(Settings(), "sideways"), "link 'sideways'"),
        (lambda: Receiver({"rolloff": 1}), "takes Settings"),
        (lambda: Receiver(Settings()).feed(np.zeros((2, 3, 4))), "samples"),
        (lambda: Receiver(Settings()).feed("text"), "samples"),
        (lambda: Receiver(Settings(), decoder=Late), "no method decode"),
        (lambda: Receiver(Settings(estimator="os:abort")), "no method estimate"),
        (lambda: Receiver(Settings(estimator="nowhere:Mine")), "No module named 'nowhere'"),
        (lambda: Receiver(Settings(estimator="os:Mine")), "no attribute 'Mine'"),
        (lambda: Receiver(Settings(estimator="mine:LS(a=1)")), "without arguments, as mine:LS"),
        (lambda: Receiver(plan({"decoder": "m:D(a=1, b=2)"})[0].settings), "without arguments"),
        (lambda: Settings(equaliser="best"), "trellis.*module:Name"),
    ],
)
def test_bad_input_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()


def test_a_sweep_takes_objects_beside_names():
    results = sweep(
        estimator=[Late(0.1), Late(0.2), "double-baud-rate"],
        metric="timing_mse", esn0_db=20, max_bursts=20, batch_bursts=20, workers=1,
    )  # fmt: skip
    assert [row["estimator"].rpartition(":")[2] for row in results.rows()] == [
        "Late(symbols=0.1)", "Late(symbols=0.2)", "double-baud-rate",
    ]  # fmt: skip
    assert [row["timing_mse"] for row in results.rows()] == pytest.approx([0.01, 0.04, 0], abs=2e-3)


@pytest.mark.parametrize("kind", EXAMPLES)
def test_a_stage_that_returns_nothing_is_named_once(kind, caplog):
    forgetful = stage(**dict.fromkeys(["estimate", "equalise", "decode"], lambda *_: None))
    assert [burst.ok for burst in bursts(**{kind: forgetful})] == [False] * 3
    [warning] = caplog.messages
    assert warning.startswith(f"{kind} Mine returned None")


def test_a_sweep_passes_that_warning_on_from_its_workers_once(caplog):
    forgetful = stage(estimate=lambda *_: None)
    sweep(estimator=forgetful, max_bursts=40, batch_bursts=20, workers=1)
    assert caplog.text.count("estimator Mine returned None") == 1


def test_a_stage_is_selected_by_its_object_its_class_or_its_name():
    results = prepare({"estimator": [Late(0.1), Late(0.2), "baud-rate"]}, None)
    first, second, paper = ([result] for result in results)
    assert results.select(estimator=Late(0.2)) == second
    assert results.select(estimator=f"{__name__}:Late(symbols=0.1)") == first
    assert results.select(estimator=Late) == first + second
    assert results.select(estimator=f"{__name__}:Late") == first + second
    assert results.select(estimator="baud-rate") == paper
    assert results.select(estimator="ours") == []
    with pytest.raises(InputError, match=r"'other:Late': this sweep has .*Late\(symbols=0.1\)"):
        results.select(estimator="other:Late")


def test_a_sweep_warns_when_it_reuses_a_stages_counts(tmp_path, caplog):
    path, values = tmp_path / "late.csv", {"estimator": Late, "esn0_db": "5,9", "batch_bursts": 20}
    results = prepare(values, path)
    results[0].tally += run_batch(results[0].point, 0)
    results.save(path)
    assert not caplog.messages
    prepare(values, path)
    assert "reusing the counts of 1 of 2 points. If your stage has changed" in caplog.text


def test_help_shows_that_a_stage_may_be_ones_own(capsys):
    with pytest.raises(SystemExit):
        main(["sweep", "--help-all"])
    shown = capsys.readouterr().out
    assert all(re.search(rf"--{kind} \S+\|module:Name", shown) for kind in EXAMPLES)


def test_the_papers_solutions_are_choices_of_stages():
    shared = {"esn0_db": 2, "batch_bursts": 20}
    named = {"estimator": "baud-rate", "equaliser": "double-baud-rate"}
    [stages], [solution] = plan(shared | named), plan(shared | {"solution": "III"})
    assert run_batch(stages, 0) == run_batch(solution, 0)


def test_a_command_finds_a_module_in_the_working_folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("local_stage.py").write_text("class Deaf:\n    def estimate(self, *_): return None\n")
    recording = ROOT / "tests/data/gnuradio-clean.sigmf-meta"
    assert main(["decode", str(recording), "--estimator", "local_stage:Deaf"]) == 0
    assert "24 bursts, 0 good" in capsys.readouterr().err


def test_no_code_is_loaded_from_a_recording_or_a_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("planted.py").write_text("open('loaded', 'w')\n")
    names = dict.fromkeys(["estimator", "equaliser", "decoder", "receiver"], "planted:Stage")
    assert main(["transmit", "made.sigmf-meta", "--bursts", "1"]) == 0
    metadata = json.loads(Path("made.sigmf-meta").read_text())
    for holder in [metadata["global"], *metadata["global"].values()]:
        if isinstance(holder, dict):
            holder |= names | {f"apnc:{kind}": name for kind, name in names.items()}
    Path("made.sigmf-meta").write_text(json.dumps(metadata))
    assert main(["decode", "made.sigmf-meta"]) in (0, 2)
    for kind, name in names.items():
        with pytest.raises(InputError):
            checked({kind: name})
    assert not Path("loaded").exists()
