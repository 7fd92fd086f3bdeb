import json

import numpy as np

from apnc.cli.output.burstlines import json_lines
from apnc.phy.burst import Bursts
from apnc.phy.receiver import Receiver
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from support.uplink import stream


def test_a_batch_prints_as_its_bursts_would():
    settings = Settings(esn0_db=8, sample_rate_hz=2.4e6, swap_iq="no")
    senders = ["AB", "A", "B", "AB"]
    samples = np.concatenate([stream(settings, 3, nodes=nodes)[1] for nodes in senders])
    runs = Receiver(settings).runs(Chunk(10**9, np.pad(samples, (0, 1000))))
    batches = [run for run in runs if isinstance(run, Bursts)]
    lines = [line for batch in batches for line in json_lines(batch)]
    assert lines == json_lines([burst for batch in batches for burst in batch])
    assert [json.loads(line)["nodes"] for line in lines] == np.repeat(senders, 3).tolist()
