"""Two links wired in memory through a relay that XORs, delays and loses their blocks."""

import random
from collections import deque

from apnc.nodes.link.endpoint import Link


class Tape:
    """An application that sends fixed bytes from the start on each connection."""

    def __init__(self, data=b""):
        self.data = data
        self.offset = 0
        self.streams = [bytearray()]

    @property
    def received(self):
        return self.streams[-1]

    def pull(self, limit):
        data = self.data[self.offset : self.offset + limit]
        self.offset += len(data)
        return data

    def push(self, data):
        self.received.extend(data)

    def reset(self):
        self.offset = 0
        self.streams.append(bytearray())


class XorRelay:
    """Each node misses a share `loss` of the downlink, the relay `lone` of each uplink."""

    def __init__(
        self, a, b, *, loss=0.0, lone=0.0, round_trip=36, body_bytes=56, seed=0, secret=None
    ):
        self.random = random.Random(seed)
        self.loss = {"A": loss, "B": loss}
        self.lone = lone
        self.secrets = {"A": secret, "B": secret}
        self.body_bytes = body_bytes
        self.pipeline = deque([None] * (round_trip // 2 - 1))
        self.slots = 0
        self.links = {}
        self.start("A", a, session=2 * seed)
        self.start("B", b, session=2 * seed + 1)

    def start(self, node, application, session, others=None):
        """Starts or restarts a node. Its predecessor's blocks stay in the pipeline."""
        self.links[node] = Link(
            node, self.body_bytes, session, application, others, self.secrets[node]
        )

    def step(self):
        self.slots += 1
        sent = [link.next_block() for link in self.links.values()]
        heard = [block for block in sent if block and self.random.random() >= self.lone]
        self.pipeline.append(heard[0] ^ heard[1] if len(heard) == 2 else next(iter(heard), None))
        if block := self.pipeline.popleft():
            for node, link in self.links.items():
                if self.random.random() >= self.loss[node]:
                    link.receive(block)

    def run(self, slots):
        for _ in range(slots):
            self.step()

    def run_until(self, condition, limit=200_000):
        for _ in range(limit):
            if condition():
                return
            self.step()
        raise AssertionError(f"still waiting after {limit} slots")
