"""The four real processes, with keys, while they are killed, frozen and cut off at random.

CHAOS_FAULTS and CHAOS_SEED give a longer run or another one. The seed decides the faults, their
victims and their lengths. Where in the transfer they land is up to the machine.
"""

import contextlib
import os
import random
import signal
import time
from collections import Counter

import pytest

from apnc.proto import wire
from apnc.proto.access import make_keys
from support.cable import Cable
from support.processes import Processes, free_port, wait_until

FAULTS = int(os.environ.get("CHAOS_FAULTS", "6"))
SEED = int(os.environ.get("CHAOS_SEED", "1"))
KINDS = ("kill", "freeze", "black hole")
VICTIMS = ("channel", "relay", "A", "B")
FILE_BYTES = (0, 1, 3_000, 9_000, 14_000)
# Slow enough for a fault to land in mid-file, and noisy enough for bursts to be lost as well.
SETTINGS = 'symbol_rate_hz = "250k"\nturnaround_ms = 64\nesn0_db = 1.5\n'
PROFILES = {"default": "", "auto": 'profile = "auto"\nblock_bytes = 64\n'}


class Batch:
    """Files each way, and a watch on every byte that the receivers have stored."""

    def __init__(self, folder, rng):
        self.folder = folder
        self._files, self._held = {}, Counter()
        for sender, receiver in ("AB", "BA"):
            (folder / f"from-{sender}").mkdir(parents=True)
            for size in FILE_BYTES:
                content = self._files[receiver, f"{size}.bin"] = rng.randbytes(size)
                (folder / f"from-{sender}" / f"{size}.bin").write_bytes(content)
        self._whole = set()

    @property
    def complete(self):
        return self._whole == self._files.keys()

    def flags(self, node):
        files = sorted((self.folder / f"from-{node}").iterdir())
        return [*(f"--send={file}" for file in files), f"--out={self.folder / f'at-{node}'}"]

    def check(self):
        """How many bytes have arrived. None may be wrong, and none may ever be taken back."""
        for path in self.folder.glob("at-*/*"):
            with contextlib.suppress(FileNotFoundError):  # a partial file that is now whole
                self._check(path.parent.name[-1], path.name, path.read_bytes())
        return self._held.total()

    def _check(self, receiver, name, stored):
        if not name.startswith("."):
            assert stored == self._files[receiver, name]
            self._whole.add((receiver, name))
        if len(stored) > 1:
            [key] = [key for key, content in self._files.items() if content.startswith(stored)]
            assert len(stored) >= self._held[key]
            self._held[key] = len(stored)


class Chaos(contextlib.ExitStack):
    def __init__(self, folder, profile):
        super().__init__()
        make_keys(folder / "keys")
        (folder / "settings.toml").write_text(SETTINGS + PROFILES[profile])
        self._port = free_port()
        self._cables = {
            station: self.enter_context(contextlib.closing(Cable(self._port)))
            for station in VICTIMS[1:]
        }
        self._apnc = self.enter_context(Processes(folder))
        self.running, self.all, self.batch = {}, [], None

    def start(self, name):
        if name == "channel":
            words = ["channel", f"--bind=tcp://127.0.0.1:{self._port}", "--realtime"]
        else:
            words = ["relay"] if name == "relay" else ["node", name, *self.batch.flags(name)]
            words.append(f"--radio=emu://127.0.0.1:{self._cables[name].port}")
        self.running[name] = self._apnc(*words, "--keys=keys", "--config=settings.toml")
        self.all.append(self.running[name])

    def kill(self, name):
        self.running[name].popen.kill()
        self.running.pop(name).wait()

    def begin(self, batch):
        self.batch = batch
        for node in self.running.keys() & set("AB"):
            self.kill(node)
        for name in set(VICTIMS) - self.running.keys():
            self.start(name)

    def strike(self, kind, victim):
        """Returns what undoes it."""
        if kind == "kill":
            self.kill(victim)
            return lambda: self.start(victim)
        if kind == "freeze":
            process = self.running[victim].popen
            process.send_signal(signal.SIGSTOP)
            return lambda: process.send_signal(signal.SIGCONT)
        cables = [cable for name, cable in self._cables.items() if victim in (name, "channel")]
        for cable in cables:
            cable.black_hole(lasting=True)
        return lambda: [cable.mend() for cable in cables]

    def until_moved(self):
        before = self.batch.check()
        self.until(lambda: self.batch.check() > before or self.batch.complete)

    def until(self, condition):
        def check():
            for process in self.running.values():
                assert process.popen.poll() is None, process.stderr
            return condition()

        wait_until(check)


def schedule(rng):
    """Every fault on every process in each dozen. One blow in four is two faults at once."""
    faults = []
    while len(faults) < FAULTS:
        faults += rng.sample([(kind, victim) for kind in KINDS for victim in VICTIMS], 12)
    del faults[FAULTS:]
    while faults:
        both = rng.random() < 0.25 and len({victim for _, victim in faults[:2]}) == 2
        # Too short for the peers to notice, or long enough for them to give up.
        seconds = rng.choice([0.3, 1, wire.PEER_TIMEOUT_S + 1]) + rng.uniform(-0.3, 0.3)
        yield [faults.pop(0) for _ in range(1 + both)], seconds


@pytest.mark.slow
@pytest.mark.parametrize("profile", [pytest.param("default", marks=pytest.mark.ci), "auto"])
def test_every_file_survives_kills_freezes_and_black_holes(tmp_path, profile):
    content, struck, batches = random.Random(-SEED), Counter(), []
    with Chaos(tmp_path, profile) as chaos:
        for faults, seconds in schedule(random.Random(SEED)):
            while not chaos.batch or chaos.batch.complete:
                batches.append(Batch(tmp_path / f"batch{len(batches)}", content))
                chaos.begin(batches[-1])
                chaos.until_moved()
            remedies = [chaos.strike(*fault) for fault in faults]
            struck.update(kind for kind, _ in faults)
            time.sleep(seconds)  # the fault's length
            for remedy in remedies:
                remedy()
            chaos.until_moved()
        chaos.until(lambda: chaos.batch.check() and chaos.batch.complete)

    assert struck.total() == FAULTS
    for process in chaos.all:
        assert "Traceback" not in process.stderr
        assert "could not" not in process.stderr
    stored = sum(batch.check() for batch in batches)
    print(f"{dict(struck)}: {2 * len(FILE_BYTES) * len(batches)} files intact, {stored:,} bytes")


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES)
def test_a_restarted_node_resumes_its_files(tmp_path, profile):
    with Chaos(tmp_path, profile) as chaos:
        chaos.begin(Batch(tmp_path / "batch", random.Random(1)))
        chaos.until(lambda: chaos.batch.check() > 8_000)
        chaos.strike("kill", "A")()
        chaos.until(lambda: chaos.batch.check() and chaos.batch.complete)
        assert all("resuming" in chaos.running[node].stderr for node in "AB")
