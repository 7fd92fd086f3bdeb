"""Files over the link: offer, accept at an offset, data, done.

The receiver's folder is the only lasting state. After any restart the sender offers again whatever
was not confirmed, and the receiver says where to go on from.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...proto.errors import InputError
from ..events import Delivered, Event, Failed, Offered, Progress, Received
from ..link.endpoint import StreamError
from .records import MAX_CONTENT_BYTES, TRANSFER_MODULUS, Kind, Offer, Record, take_record
from .sources import FileSource, GeneratedSource, Source
from .storage import FileSink, Job, Sink, TransferError, prepare_folder, printable, safe_name

MAX_FILE_BYTES = 1 << 32
MAX_QUEUED_FILES = 65536
# Offers run ahead of the data, so the link does not idle for a round trip between files.
MAX_OPEN_FILES = 8
MAX_UNREAD_EVENTS = 1024

_MAX_UNSENT_REPLIES = 4 * MAX_OPEN_FILES
_OFFSET_BYTES = 8


def _advance(job: Job[None]) -> bool:
    """Does a piece of `job`. Returns whether that was the last."""
    return next(job, True) is True


@dataclass(slots=True)
class _Outgoing:
    source: Source
    offset: int | None = None  # None until the peer accepts


class _Outbox:
    """The sending half."""

    def __init__(self, report: Callable[[Event], None]) -> None:
        self._report = report
        self._unhashed: deque[Source] = deque()
        self._job: Job[None] | None = None  # for the first of those
        self._queue: deque[Source] = deque()
        self._open: dict[int, _Outgoing] = {}
        self._transfer = 0

    def __len__(self) -> int:
        return len(self._unhashed) + len(self._queue) + len(self._open)

    def add(self, source: Source) -> None:
        if len(self) >= MAX_QUEUED_FILES:
            raise InputError(f"at most {MAX_QUEUED_FILES:,} files can wait to be sent")
        self._unhashed.append(source)

    def work(self) -> bool:
        """Hashes a piece of the next file, if one is due. Returns whether more of it remains."""
        if not self._unhashed or len(self._queue) >= MAX_OPEN_FILES:
            return False
        source = self._unhashed[0]
        self._job = self._job or source.prepare()
        try:
            if not _advance(self._job):
                return True
            self._queue.append(source)
        except TransferError as error:
            self._report(Failed("send", safe_name(source.name), str(error)))
        self._job = None
        self._unhashed.popleft()
        return False

    def progress(self) -> Iterator[Progress]:
        for file in self._open.values():
            if file.offset is not None:
                offer = file.source.offer
                yield Progress("send", safe_name(offer.name), offer.size, file.offset)

    def reset(self) -> None:
        self._queue.extendleft(file.source for file in reversed(self._open.values()))
        self._open.clear()

    def next_record(self) -> Record | None:
        if self._may_offer():
            self._transfer = (self._transfer + 1) % TRANSFER_MODULUS
            file = self._open[self._transfer] = _Outgoing(self._queue.popleft())
            return Record(Kind.OFFER, self._transfer, bytes(file.source.offer))
        for transfer, file in self._open.items():
            if file.offset is None or not (left := file.source.offer.size - file.offset):
                continue
            try:
                data = file.source.read(file.offset, min(left, MAX_CONTENT_BYTES))
            except TransferError as error:
                self._fail(transfer, str(error))
                return Record(Kind.CANCEL, transfer, str(error).encode())
            file.offset += len(data)
            return Record(Kind.DATA, transfer, data)
        return None

    def receive(self, record: Record) -> None:
        file = self._open.get(record.transfer)
        if file is None:
            return  # the reply crossed our CANCEL
        offer = file.source.offer
        if record.kind == Kind.ACCEPT:
            offset = int.from_bytes(record.content)
            if len(record.content) != _OFFSET_BYTES or offset > offer.size:
                raise StreamError("a file was accepted at an offset that it does not have")
            file.offset = offset
        elif record.kind == Kind.DONE:
            del self._open[record.transfer]
            self._report(Delivered(safe_name(offer.name), offer.size, offer.sha256.hex()))
        else:
            self._fail(record.transfer, printable(record.content))

    def _may_offer(self) -> bool:
        if not self._queue or len(self._open) >= MAX_OPEN_FILES:
            return False
        # Files of one name take turns, or two copies of a file would share a partial file.
        name = self._queue[0].offer.name
        return all(file.source.offer.name != name for file in self._open.values())

    def _fail(self, transfer: int, reason: str) -> None:
        offer = self._open.pop(transfer).source.offer
        self._report(Failed("send", safe_name(offer.name), reason))


@dataclass(slots=True)
class _Incoming:
    name: str
    sink: Sink
    resumed: bool = False
    accepted: bool = False


class _Inbox:
    """The receiving half."""

    def __init__(self, report: Callable[[Event], None], folder: Path | None) -> None:
        self._report = report
        self._folder = folder
        self._open: dict[int, _Incoming] = {}
        self._jobs: dict[int, Job[None]] = {}  # of the open files that are being hashed
        self._replies: deque[Record] = deque()

    def progress(self) -> Iterator[Progress]:
        for file in self._open.values():
            if file.accepted:
                yield Progress("receive", file.name, file.sink.offer.size, file.sink.written)

    def work(self) -> bool:
        """Does a piece of the job that has waited longest. Returns whether there was one."""
        if not self._jobs:
            return False
        transfer = next(iter(self._jobs))
        self._run(transfer, self._jobs.pop(transfer))
        return True

    def reset(self) -> None:
        for file in self._open.values():
            if file.accepted and not file.sink.written:
                file.sink.discard()
        self._open.clear()
        self._jobs.clear()
        self._replies.clear()

    def next_record(self) -> Record | None:
        return self._replies.popleft() if self._replies else None

    def receive(self, record: Record) -> None:
        transfer = record.transfer
        if record.kind == Kind.OFFER:
            if transfer in self._open or len(self._open) >= MAX_OPEN_FILES:
                raise StreamError("too many files are open")
            if len(self._replies) >= _MAX_UNSENT_REPLIES:
                raise StreamError("the peer offers files without waiting for replies")
            self._run(transfer, self._begin(transfer, Offer.parse(record.content)))
        elif transfer not in self._open:
            return  # the record crossed our REFUSE
        elif record.kind == Kind.DATA:
            self._write(transfer, record.content)
        else:
            file = self._open.pop(transfer)
            self._jobs.pop(transfer, None)
            file.sink.discard()
            self._report(Failed("receive", file.name, printable(record.content)))

    def _run(self, transfer: int, job: Job[None]) -> None:
        try:
            if not _advance(job):
                self._jobs[transfer] = job
        except TransferError as error:
            self._refuse(transfer, str(error))

    def _begin(self, transfer: int, offer: Offer) -> Job[None]:
        sink = FileSink(offer, self._folder) if self._folder and offer.keep else Sink(offer)
        file = self._open[transfer] = _Incoming(safe_name(offer.name), sink)
        if offer.size > MAX_FILE_BYTES:
            raise TransferError(
                f"{offer.size:,} bytes is past the receiver's limit of {MAX_FILE_BYTES:,}"
            )
        yield from sink.prepare()
        file.accepted, file.resumed = True, sink.written > 0
        self._report(Offered(file.name, offer.size, sink.written))
        if sink.written == offer.size:
            yield from self._finish(transfer)
        else:
            offset = sink.written.to_bytes(_OFFSET_BYTES)
            self._replies.append(Record(Kind.ACCEPT, transfer, offset))

    def _write(self, transfer: int, data: bytes) -> None:
        sink = self._open[transfer].sink
        if transfer in self._jobs:
            raise StreamError("a file's data came before it was asked for")
        if sink.written + len(data) > sink.offer.size:
            raise StreamError("a file is longer than its offer said")
        try:
            sink.write(data)
        except TransferError as error:
            self._refuse(transfer, str(error))
            return
        if sink.written == sink.offer.size:
            self._run(transfer, self._finish(transfer))

    def _finish(self, transfer: int) -> Job[None]:
        file = self._open[transfer]
        sink, offer = file.sink, file.sink.offer
        if sink.intact:
            yield from sink.commit()
            del self._open[transfer]
            self._replies.append(Record(Kind.DONE, transfer))
            self._report(
                Received(file.name, offer.size, offer.sha256.hex(), sink.path, sink.already_stored)
            )
        elif file.resumed:
            # The part from before may be at fault, as after a power cut: take it all afresh.
            sink.clear()
            yield from self._begin(transfer, offer)
        else:
            raise TransferError("its SHA-256 does not agree: it changed while being sent")

    def _refuse(self, transfer: int, reason: str) -> None:
        file = self._open.pop(transfer)
        if file.accepted:
            file.sink.discard()
        self._replies.append(Record(Kind.REFUSE, transfer, reason.encode()))
        self._report(Failed("receive", file.name, reason))


class FileExchange:
    """A link's application that sends files and stores the peer's in `out_dir`.

    With `out_dir` None, incoming files are verified and thrown away. Raises `InputError` if the
    folder cannot be made or written in. Unless `expects_files`, that is left until one is offered,
    and only refuses the file.
    """

    def __init__(self, out_dir: Path | None, *, expects_files: bool = True) -> None:
        if out_dir is not None and expects_files:
            prepare_folder(out_dir)
        self._events: deque[Event] = deque()
        self._outbox = _Outbox(self._events.append)
        self._inbox = _Inbox(self._events.append, out_dir)
        self._to_peer = bytearray()
        self._from_peer = bytearray()
        self.hashing_slots = 0  # in which a transfer had to wait for a long file's hash

    def send(self, path: Path) -> None:
        """Queues a file under its base name. Raises `InputError` if it cannot be read."""
        self._outbox.add(FileSource(path))

    def send_generated(self, name: str, size: int) -> None:
        """Queues `size` pseudorandom bytes, a function of `name`, that neither end stores."""
        self._outbox.add(GeneratedSource(name, size))

    @property
    def pending(self) -> int:
        """How many of our files are neither delivered nor failed."""
        return len(self._outbox)

    def progress(self) -> list[Progress]:
        """Every transfer under way, in both directions."""
        return [*self._outbox.progress(), *self._inbox.progress()]

    def events(self) -> list[Event]:
        """What happened since the last call. Transfers pause while `MAX_UNREAD_EVENTS` wait."""
        events = list(self._events)
        self._events.clear()
        return events

    def pull(self, limit: int) -> bytes:
        # The link asks at most once a slot, which paces the hashing without a clock or a thread.
        if len(self._events) < MAX_UNREAD_EVENTS:
            self.hashing_slots += self._inbox.work() | self._outbox.work()
        while len(self._to_peer) < limit and len(self._events) < MAX_UNREAD_EVENTS:
            record = self._inbox.next_record() or self._outbox.next_record()
            if record is None:
                break
            self._to_peer += bytes(record)
        data = bytes(self._to_peer[:limit])
        del self._to_peer[:limit]
        return data

    def push(self, data: bytes) -> None:
        self._from_peer += data
        while record := take_record(self._from_peer):
            if record.kind in (Kind.OFFER, Kind.DATA, Kind.CANCEL):
                self._inbox.receive(record)
            else:
                self._outbox.receive(record)

    def reset(self) -> None:
        self._to_peer.clear()
        self._from_peer.clear()
        self._outbox.reset()
        self._inbox.reset()
