"""The dashboard's end of the telemetry socket: reports in, commands out."""

import asyncio
import logging
import secrets
import time
from collections.abc import Callable, Mapping
from typing import Any

import zmq

from ..proto import wire
from ..proto.errors import InputError, RunError
from ..runtime.telemetry.changes import RELAY_CONTROLS, checked
from ..runtime.telemetry.messages import Command, Report, Source, decode, encode
from .board import POINT_INTERVAL_S, Board

log = logging.getLogger(__name__)

ANSWER_TIMEOUT_S = 10.0
_TURN_S = 0.1  # few wake-ups, each with several reports, cost the network least
_MAX_MESSAGES_A_TURN = 64
_NAMES = {"channel": "the channel", "R": "the relay"}


def share_out(changes: Mapping[str, Any], steers: bool) -> dict[Source, dict[str, Any]]:
    """Who gets which. A relay that `steers` is told of a misalignment too, or it would undo it.

    >>> share_out({"misalignment_symbols": 0.2, "auto": "on"}, steers=False)
    {'channel': {'misalignment_symbols': 0.2}, 'R': {'auto': 'on'}}
    """
    relays = (*RELAY_CONTROLS, "misalignment_symbols") if steers else RELAY_CONTROLS
    orders: dict[Source, dict[str, Any]] = {
        "channel": {name: value for name, value in changes.items() if name not in RELAY_CONTROLS},
        "R": {name: value for name, value in changes.items() if name in relays},
    }
    return {source: order for source, order in orders.items() if order}


class Exchange:
    def __init__(self, socket: zmq.Socket, board: Board) -> None:
        self._socket, self._board = socket, board
        self._peers: dict[Source, bytes] = {}
        self._waiting: dict[str, asyncio.Future[str | None]] = {}

    async def run(self, stopped: Callable[[], bool]) -> None:
        mark_due = time.monotonic()
        while not stopped():
            now = time.monotonic()
            for frames in wire.waiting(self._socket, _MAX_MESSAGES_A_TURN):
                self._take(bytes(frames[0]), frames[-1], now)
            if now >= mark_due:
                mark_due = max(mark_due, now - _TURN_S) + POINT_INTERVAL_S
                self._board.mark(now)
            await asyncio.sleep(_TURN_S)

    async def change(self, values: Mapping[str, Any]) -> None:
        """Returns once the changes hold. Raises `InputError`, or `RunError` if nobody answers."""
        changes = checked(values)
        orders = share_out(changes, steers="auto" in self._board.controls(time.monotonic()))
        for source in orders:
            if not self._board.is_reporting(source, time.monotonic()):
                raise RunError(f"{_NAMES[source]} is not reporting to the dashboard")
        for source, order in orders.items():
            await self._command(source, Command(secrets.token_hex(8), order))

    async def _command(self, source: Source, command: Command) -> None:
        answer = self._waiting[command.name] = asyncio.get_running_loop().create_future()
        try:
            if not wire.send(self._socket, [self._peers[source], encode(command)]):
                raise RunError(f"{_NAMES[source]} is not taking commands")
            refusal = await asyncio.wait_for(answer, ANSWER_TIMEOUT_S)
        except TimeoutError:
            raise RunError(f"{_NAMES[source]} gave no answer in {ANSWER_TIMEOUT_S:g} s") from None
        finally:
            del self._waiting[command.name]
        if refusal is not None:
            raise InputError(f"{_NAMES[source]} refused: {wire.printable(refusal)}")

    def _take(self, peer: bytes, frame: wire.Frame, now: float) -> None:
        try:
            report = decode(Report, frame)
            self._board.add(report, now)
        except wire.MalformedError as error:
            self._board.bad_reports += 1
            if self._board.bad_reports.bit_count() == 1:  # ever more seldom
                log.warning("dropped a report (%d so far): %s", self._board.bad_reports, error)
            return
        self._peers[report.source] = peer
        for name, refusal in report.answers.items():
            if (answer := self._waiting.get(name)) and not answer.done():
                answer.set_result(refusal)
