"""What has arrived of one node's files, from the events of the node that receives them."""

from ..nodes.events import Offered, Progress, Received


class Deliveries:
    """Of the first `expected` files. Generated traffic after them adds only to `carried_bytes`."""

    def __init__(self, expected: int) -> None:
        self._expected = expected
        self._done: dict[str, int] = {}  # bytes of each file under way
        self.files: list[Received] = []
        self.carried_bytes = 0
        self.furthest_bytes = 0  # into any one of those files
        self.arrived_sample = 0.0  # of the last of them

    @property
    def complete(self) -> bool:
        return len(self.files) >= self._expected

    def add(self, event: object, sample: float) -> None:
        match event:
            case Offered(name, _, offset):
                self._done[name] = offset
            case Progress("receive", name, _, done):
                self.carried_bytes += done - self._done[name]
                self._done[name] = done
                if not self.complete:
                    self.furthest_bytes = max(self.furthest_bytes, done)
            case Received(name, size):
                self.carried_bytes += size - self._done.pop(name)
                if not self.complete:
                    self.files.append(event)
                    self.furthest_bytes, self.arrived_sample = size, sample
