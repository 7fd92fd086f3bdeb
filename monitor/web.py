"""The dashboard's HTTP routes, and who may use them."""

import importlib.util
import ipaddress
import json
import time
from pathlib import Path
from typing import Any

import prometheus_client
from tornado.web import Application, Finish, RequestHandler, StaticFileHandler

from ..proto.errors import InputError, RunError
from .board import Board
from .exchange import Exchange
from .metrics import BoardCollector

_HEADERS = {
    # Plotly writes its own styles into the page. No script but our files can run.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(board: Board, exchange: Exchange, host: str) -> Application:
    """`host` is the name that the dashboard was told to listen at."""
    plotly = importlib.util.find_spec("plotly")  # found, not imported: only its script is used
    if plotly is None or plotly.origin is None:
        raise RunError("the dashboard needs the package plotly: install apnc again")
    scripts = Path(plotly.origin).parent / "package_data"
    page = {"path": Path(__file__).parent / "page", "default_filename": "index.html"}
    return Application(
        [
            (r"/state", _State),
            (r"/controls", _Controls),
            (r"/metrics", _Metrics),
            (r"/(plotly\.min\.js)", _File, {"path": scripts}),
            (r"/([\w.]*)", _File, page),
        ],
        board=board,
        exchange=exchange,
        host=host.lower(),
        log_function=lambda _: None,
    )


class _Guarded(RequestHandler):
    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        # Another site can point a name of its own at our address, and is then the same origin.
        name = self.request.host_name
        if name not in ("localhost", self.settings["host"]) and not _is_number(name):
            raise self.refusal(403, "the dashboard does not answer to that name: use its address")

    def reply(self, body: dict[str, Any]) -> None:
        self.set_header("Content-Type", "application/json")
        self.write(json.dumps(body, separators=(",", ":")))

    def refusal(self, status: int, reason: str) -> Finish:
        self.set_status(status)
        self.reply({"error": reason})
        return Finish()

    def log_exception(self, typ: Any, value: Any, tb: Any) -> None:
        if getattr(value, "status_code", 500) >= 500:  # a client's mistake is the client's to see
            super().log_exception(typ, value, tb)


class _File(_Guarded, StaticFileHandler):
    pass


class _State(_Guarded):
    def get(self) -> None:
        self.reply(self.settings["board"].state(time.monotonic()))


class _Controls(_Guarded):
    async def post(self) -> None:
        # A browser names the page's origin, and asks first before it sends JSON to another.
        headers, host = self.request.headers, self.request.host
        if headers.get("Origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            raise self.refusal(403, "only the dashboard's own page may use the controls")
        if headers.get("Content-Type", "").partition(";")[0].strip() != "application/json":
            raise self.refusal(415, "send the controls as application/json")
        try:
            values = json.loads(self.request.body)
        except (ValueError, RecursionError):
            values = None
        if not isinstance(values, dict):
            raise self.refusal(400, "send the controls as one JSON object")
        try:
            await self.settings["exchange"].change(values)
        except (InputError, RunError) as error:
            raise self.refusal(400 if isinstance(error, InputError) else 503, str(error)) from None
        board, now = self.settings["board"], time.monotonic()
        rungs = {f"rung_{link}": name for link, name in board.rungs(now).items()}
        self.reply(board.controls(now) | rungs)


class _Metrics(_Guarded):
    def prepare(self) -> None:
        """Any name will do, as Prometheus scrapes by name: these are only numbers."""

    def get(self) -> None:
        self.set_header("Content-Type", prometheus_client.CONTENT_TYPE_LATEST)
        self.write(prometheus_client.generate_latest(BoardCollector(self.settings["board"])))


def _is_number(host: str) -> bool:
    try:
        ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True
