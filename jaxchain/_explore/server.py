"""The explorer's web server, which only its own user's browser can reach.

It listens on the loopback address. Other users of the machine can reach that, so every path begins
with a secret token. Other sites in the same browser can reach it too, so a request must name this
very server as its `Host`, and as its `Origin` if it has one.
"""

import asyncio
import atexit
import hmac
import secrets
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.document import Document
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado import httpserver, ioloop, netutil, web

from .._errors import InputError
from .saving import FILES
from .session import Session
from .source import Source
from .view import View

ADDRESS = "127.0.0.1"

_MOST_HEADER_BYTES = 64 << 10
_MOST_BODY_BYTES = 1 << 10  # No request needs a body.
_MOST_MESSAGE_BYTES = 256 << 10  # The page sends only changes of its widgets.
_MOST_PAGES = 32
_CHECK_MILLISECONDS = 2000
_UNUSED_MILLISECONDS = 10_000
"""A page stops computing when no browser has been connected to it for about this long."""

_TEMPLATE = """{% block postamble %}
<link rel="icon" href="data:,"><meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}"""


class _Refusal(web.RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish("Forbidden: open the whole address that jaxchain explore has printed.\n")


class _Download(web.RequestHandler):
    """Serves a file of what a page shows. Its name is one of a fixed few, and is no path."""

    def initialize(self, sessions: Mapping[str, Session]) -> None:
        self._sessions = sessions

    async def get(self, key: str, part: str, name: str) -> None:
        session = self._sessions.get(key)
        shown = session.panels[part].shown if session else None
        if shown is None or name not in FILES:
            raise web.HTTPError(404)
        try:
            content = await asyncio.to_thread(shown.as_file, name)
        except InputError as error:
            self.set_status(422)
            self.set_header("Content-Type", "text/plain; charset=utf-8")
            self.write(str(error))
            return
        self.set_header("Content-Type", FILES[name])
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.write(content)


class _SafeHeaders(web.OutputTransform):
    """Tells the browser to load nothing from another host, and to pass the token on to none."""

    def transform_first_chunk(
        self, status_code: int, headers: Any, chunk: bytes, finishing: bool
    ) -> tuple[int, Any, bytes]:
        sources = (
            f"'self' data: blob: 'unsafe-inline' 'unsafe-eval' ws://{ADDRESS}:* ws://localhost:*"
        )
        headers["Content-Security-Policy"] = f"default-src {sources}"
        headers["Referrer-Policy"] = "no-referrer"
        headers["X-Content-Type-Options"] = "nosniff"
        headers.pop("Access-Control-Allow-Origin", None)
        return status_code, headers, chunk


class _GuardedApplication(BokehTornado):
    """Bokeh's application, behind the checks of this module's docstring."""

    def __init__(
        self, page: Application, token: str, port: int, sessions: Mapping[str, Session]
    ) -> None:
        self._token = token.encode()
        self._hosts = [f"{ADDRESS}:{port}", f"localhost:{port}"]
        download: Any = (r"/save/(\w+)/(large|member)/([\w.]+)", _Download, {"sessions": sessions})
        super().__init__(
            {"/": page},
            prefix=token,
            extra_websocket_origins=self._hosts,
            extra_patterns=[download],
            secret_key=secrets.token_bytes(),
            sign_sessions=True,
            include_headers=[],
            include_cookies=[],
            use_index=False,
            websocket_max_message_size_bytes=_MOST_MESSAGE_BYTES,
            check_unused_sessions_milliseconds=_CHECK_MILLISECONDS,
            unused_session_lifetime_milliseconds=_UNUSED_MILLISECONDS,
            log_function=lambda handler: None,  # A log of the paths would hold the token.
        )
        self.add_transform(_SafeHeaders)

    def find_handler(self, request: Any, **options: Any) -> Any:
        host = request.headers.get("Host")
        first_part = request.path.removeprefix("/").partition("/")[0]
        is_allowed = host in self._hosts and request.headers.get("Origin") in (
            None,
            f"http://{host}",
        )
        if is_allowed and hmac.compare_digest(first_part.encode(), self._token):
            return super().find_handler(request, **options)
        return self.get_handler_delegate(request, _Refusal)


class Server:
    """Serves the explorer from a thread of its own.

    Attributes:
        url: The page's address, with the token.
        sessions: The open pages, by their keys.
    """

    def __init__(self, source: Source, port: int, shared: Mapping[str, Any]) -> None:
        try:
            self._sockets = netutil.bind_sockets(port, ADDRESS)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port}: {error.strerror}. Choose another"
            ) from None
        self._source = source
        self._shared = shared
        self._port = self._sockets[0].getsockname()[1]
        self._token = secrets.token_hex(24)
        self.url = f"http://{ADDRESS}:{self._port}/{self._token}/"
        self.sessions: dict[str, Session] = {}
        started: Future[None] = Future()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(started)), daemon=True
        )
        self._thread.start()
        started.result()
        # Python waits for the engine's threads before it runs what `atexit` has registered.
        getattr(threading, "_register_atexit", atexit.register)(self.close)

    def close(self) -> None:
        """Stop serving, and wait until all computing has stopped."""
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._closing.set)
            self._thread.join()
        for session in self.sessions.values():
            session.scheduler.close()
            session.scheduler.join()
        self.sessions.clear()

    async def _serve(self, started: Future[None]) -> None:
        try:
            page = Application(FunctionHandler(self._open_page))
            application = _GuardedApplication(page, self._token, self._port, self.sessions)
            http = httpserver.HTTPServer(
                application, max_header_size=_MOST_HEADER_BYTES, max_body_size=_MOST_BODY_BYTES
            )
            http.add_sockets(self._sockets)
            server = BaseServer(ioloop.IOLoop.current(), application, http)
            server.start()
        except Exception as error:
            started.set_exception(error)
            return
        self._loop = asyncio.get_running_loop()
        self._closing = asyncio.Event()
        started.set_result(None)
        await self._closing.wait()
        server.stop()

    def _open_page(self, document: Document) -> None:
        context: Any = document.session_context
        entries = {
            name: values[-1].decode(errors="replace")
            for name, values in context.request.arguments.items()
        }
        if len(self.sessions) >= _MOST_PAGES:
            self._close_page(next(iter(self.sessions)))
        document.template = _TEMPLATE
        session = Session(document, self._source, View.from_query(entries), self._shared)
        key = session.key
        self.sessions[key] = session
        document.on_session_destroyed(lambda context: self._close_page(key))

    def _close_page(self, key: str) -> None:
        if session := self.sessions.pop(key, None):
            session.scheduler.close()
