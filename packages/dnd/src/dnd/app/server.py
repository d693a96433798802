"""Serves the page on this computer's loopback address, from a thread."""

import errno
import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from dnd.app.guard import Guard
from dnd_data.errors import InputError

USUAL_PORT = 8642  # A browser remembers the permission to use the camera for each port.
_LOOPBACK = "127.0.0.1"
_PAGE = Path(__file__).with_name("page")


@contextmanager
def serving(routes: list[Route], port: int | None) -> Iterator[str]:
    """Yields the page's address, token included. Without a `port`, the usual one is taken, or else any."""
    with _listen(port) as listener:
        port, token = listener.getsockname()[1], secrets.token_hex(16)
        everything: list[BaseRoute] = [*routes, Mount("", StaticFiles(directory=_PAGE, html=True))]
        app = Guard(Starlette(routes=everything, exception_handlers={InputError: _explain}), token, port)
        quiet = {"log_config": None, "log_level": "error", "access_log": False, "server_header": False}
        plain = {"lifespan": "off", "ws": "none", "proxy_headers": False, "timeout_graceful_shutdown": 2}
        server = uvicorn.Server(uvicorn.Config(app, **quiet, **plain))  # type: ignore[arg-type]
        thread = threading.Thread(target=server.run, args=([listener],), name="server", daemon=True)
        thread.start()
        try:
            yield f"http://{_LOOPBACK}:{port}/{token}/"
        finally:
            server.should_exit = True
            thread.join()


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((_LOOPBACK, 0))
        cause = "another program uses it" if error.errno == errno.EADDRINUSE else os.strerror(error.errno or 0).lower()
        raise InputError(f"Port {port}", cause, "Give --port another number, or leave it out") from None


def _explain(_: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 400)
