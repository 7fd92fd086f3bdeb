"""Sweeps on real Dask clusters, all on loopback."""

import contextlib
import csv
import json
import socket
import subprocess
import sys

import psutil
import pytest
from distributed import Client

from apnc.cli.main import main
from apnc.lab import extra
from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.cluster import connect
from apnc.lab.montecarlo.tally import Tally
from apnc.lab.plot import plot
from apnc.lab.sweep import complete, prepare, sweep
from apnc.proto.errors import InputError, RunError

VALUES = {
    "solution": "II",
    "told": "gains",
    "code": "none:128",
    "esn0_db": [4, 14, 40],
    "errors": 30,
    "max_bursts": 300,
    "batch_bursts": 20,
}


def in_order(values):
    """What a sweep must give: each point's batches one by one, until it has enough."""
    results = prepare(values, None)
    for result in results:
        while result.progress < 1:
            result.tally += run_batch(result.point, result.batches)
    return results


def tallies(results):
    return [result.tally for result in results]


@pytest.fixture(scope="module")
def expected():
    return in_order(VALUES)


@pytest.fixture(scope="module")
def client():
    with connect(None, 2) as client:
        yield client


def test_a_point_stops_at_its_errors_or_its_bursts(expected):
    noisy, middling, clean = expected
    assert noisy.tally.bursts == 40
    assert 40 < middling.tally.bursts <= 300
    assert (clean.tally.bursts, clean.bad_bursts < 30) == (300, True)


def test_workers_leave_no_mark(client, expected):
    assert tallies(sweep(scheduler=client.scheduler.address, **VALUES)) == tallies(expected)


def test_the_local_cluster_listens_on_loopback_only(client):
    me = psutil.Process()
    pids = [me.pid, *client.run(lambda: psutil.Process().pid).values()]
    listening = [
        each.laddr.ip
        for pid in pids
        for each in psutil.Process(pid).net_connections("inet")
        if each.status == psutil.CONN_LISTEN
    ]
    assert len(listening) >= 3
    assert set(listening) == {"127.0.0.1"}


def test_an_interrupted_sweep_resumes_to_the_same_file(client, expected, tmp_path):
    def interrupt(results):
        if sum(result.batches for result in results) >= 3:
            raise KeyboardInterrupt

    path = tmp_path / "sweep.csv"
    with pytest.raises(KeyboardInterrupt):
        complete(client, prepare(VALUES, path), path, interrupt)
    resumed = prepare(VALUES, path)
    assert sum(result.batches for result in resumed) >= 3
    assert not resumed.finished
    complete(client, resumed, path, None)
    expected.save(tmp_path / "whole.csv")
    assert path.read_text() == (tmp_path / "whole.csv").read_text()


def test_a_sweep_can_be_widened_and_deepened(client, expected, tmp_path):
    path, address = tmp_path / "sweep.csv", client.scheduler.address
    sweep(out=path, scheduler=address, **VALUES | {"esn0_db": 14, "errors": 1})
    assert tallies(sweep(out=path, scheduler=address, **VALUES)) == tallies(expected)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: "name,age\n", "not a sweep's"),
        (lambda text: text[:-40], "not a sweep's"),
        (lambda text: text.replace(" 0 0 ", " ", 1), "not a sweep's"),
        (lambda text: text.replace("\n1,", "\n2,"), "has version 2"),
        (lambda text: text.replace('""seed"":0', '""seed"":1'), "another sweep"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(expected, tmp_path, spoil, cause):
    path = tmp_path / "sweep.csv"
    expected.save(path)
    path.write_text(text := spoil(path.read_text()))
    with pytest.raises(InputError, match=cause):
        sweep(out=path, **VALUES)
    assert path.read_text() == text


def test_the_command_writes_a_table_a_csv_and_a_plot(client, expected, tmp_path, capsys):
    experiment = tmp_path / "experiment.toml"
    lines = [f"{name} = {json.dumps(value)}" for name, value in (VALUES | {"errors": 1}).items()]
    experiment.write_text("\n".join(["version = 1", *lines]))
    words = [str(experiment), "--esn0", "4:14:10,40", "--errors", "30"]
    words += ["--out", str(tmp_path / "a.csv"), "--scheduler", client.scheduler.address]
    assert main(["sweep", *words]) == 0

    table = capsys.readouterr().out.splitlines()
    assert table[0].split()[:3] == ["esn0_db", "told", "bursts"]
    assert table[1].split()[:3] == ["4.0", "gains", "40"]
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["version"], row["seed"], row["code"]) for row in rows] == [
        ("1", "0", "none:128")
    ] * 3
    assert [float(row["ser_high"]) for row in rows] == pytest.approx(
        [result.estimate("ser").high for result in expected]
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--code", "none:65536", "--truncation", "2,10"], "trellis"),
        (["--code", "alist:absent.alist"], "absent.alist"),
        (["--solution", "IV", "--modulation", "bpsk,qpsk"], "BPSK only"),
        (["--workers", "0"], "at least one"),
        (["--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "leave it out"),
        (["--out", "results.png"], ".csv"),
        (["--out", "absent/a.csv"], "cannot write"),
        (["absent.toml"], "cannot read"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", *words]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_without_the_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: name != "distributed")
    with pytest.raises(InputError, match=r"need distributed.*\[sweep\]"):
        sweep()


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("apnc.lab.montecarlo.cluster._CONNECT_S", 0.2)
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="no Dask scheduler answers"):
            sweep(scheduler=f"tcp://127.0.0.1:{bound.getsockname()[1]}", **VALUES)


def test_a_worker_with_another_release_is_refused(client, monkeypatch):
    monkeypatch.setattr("apnc.lab.montecarlo.cluster._BUILD", "0.0.0")
    with pytest.raises(RunError, match=r"needs 0\.0\.0"):
        complete(client, prepare(VALUES, None), None, None)


def test_the_plot_labels_what_is_told(expected):
    [axes] = plot(expected, "ser").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["told the gains"]
    x, y = axes.containers[0][0].get_data()
    assert (x[0], y[0]) == (4, expected[0].estimate("ser").value)


def test_two_settings_get_colours_and_dashes():
    [axes] = plot(
        prepare({"multipath": "EPA,EVA,ETU", "solution": "ours,IV", "esn0_db": "0,5"}, None)
    ).axes
    styles = [(bars[0].get_color(), bars[0].get_linestyle()) for bars in axes.containers]
    assert styles == [(f"C{n}", dash) for n in range(3) for dash in ("-", "--")]


@pytest.mark.parametrize("values", [{}, {"solution": "I,ours"}, {"told": "nothing,truth"}])
def test_any_sweep_can_be_plotted(values, tmp_path):
    results = prepare(values, None)
    assert tallies(results) == [Tally()] * len(results)
    plot(results).savefig(tmp_path / "empty.png")


@contextlib.contextmanager
def dask_process(module, *words):
    command = [sys.executable, "-m", f"distributed.cli.dask_{module}", *map(str, words)]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_a_separate_scheduler_that_loses_a_worker_gives_the_local_numbers(client, tmp_path):
    values = VALUES | {"max_bursts": 600, "batch_bursts": 50}
    local = sweep(scheduler=client.scheduler.address, **values)
    card = tmp_path / "scheduler.json"
    worker = [
        "--scheduler-file",
        card,
        "--no-nanny",
        "--nthreads",
        1,
        "--local-directory",
        tmp_path,
    ]
    with (
        dask_process("scheduler", "--port", 0, "--scheduler-file", card),
        dask_process("worker", *worker, "--name", "doomed") as doomed,
        dask_process("worker", *worker),
        Client(scheduler_file=str(card), timeout=120, set_as_default=False) as observer,
    ):
        observer.wait_for_workers(2, timeout=120)
        workers = observer.scheduler_info()["workers"]
        [address] = [each for each in workers if workers[each]["name"] == "doomed"]

        def kill_in_mid_task(results):
            if any(result.batches for result in results) and observer.processing().get(address):
                doomed.kill()

        remote = sweep(scheduler=observer.scheduler.address, progress=kill_in_mid_task, **values)
        assert doomed.poll() == -9
    assert tallies(remote) == tallies(local)
