"""The addresses of the live view, whose frames come from the browser's camera or from `dnd live`'s own source."""

import io
import math
import secrets
import threading
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from PIL import Image
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from dnd.app.incoming import bounded_body, read_number, read_settings
from dnd.app.live_view import LiveView
from dnd.options import Options
from dnd_data.limits import MAX_SECONDS

if TYPE_CHECKING:
    from dnd.online.session import LiveSession

MAX_FRAME_BYTES = 2**22
_SIDES_PX = (64, 1920)
_SHOWN_SIDE_PX = 640


class BrowserCamera:
    """One session at a time: a new one ends the one before, whose page may be gone."""

    def __init__(self, options: Options) -> None:
        self._options = replace(options, camera="static")
        self._stack, self._lock = ExitStack(), threading.RLock()
        self._current: tuple[str, LiveSession, LiveView] | None = None

    def routes(self) -> list[Route]:
        return [
            Route("/live", self._start, methods=["POST"]),
            Route("/live/{key}/frame", self._frame, methods=["POST"]),
            Route("/live/{key}/news", self._news),
            Route("/live/{key}/stop", self._stop, methods=["POST"]),
        ]

    def close(self) -> None:
        with self._lock:
            self._current = None
            self._stack.close()

    def _start(self, request: Request) -> Response:
        options, view = replace(self._options, **read_settings(request)), LiveView()
        with self._lock:
            from dnd.jobs.start_up import warm_up
            from dnd.online.session import LiveSession

            self.close()
            warm_up(options)
            session = self._stack.enter_context(LiveSession(options, view.add_glimpse, view.add_window))
            self._current = secrets.token_hex(4), session, view
            return JSONResponse({"key": self._current[0]}, 201)

    async def _frame(self, request: Request) -> Response:
        (session, view), time_s = self._session(request), read_number(request, "time")
        if not 0 <= time_s <= MAX_SECONDS:
            raise HTTPException(400, f"A frame's time must be from 0 to {MAX_SECONDS} s.")
        try:
            pieces = [piece async for piece in bounded_body(request, MAX_FRAME_BYTES, "The frame is too large.")]
        except ClientDisconnect:
            return Response(status_code=400)
        image = await run_in_threadpool(_decode, b"".join(pieces))
        view.time_s = max(view.time_s, time_s)
        session.offer(time_s, image)
        return Response(status_code=204)

    async def _news(self, request: Request) -> Response:
        session, view = self._session(request)
        if session.has_failed:
            raise HTTPException(500, "The live view has failed. The recording goes on.")
        return JSONResponse(view.news(read_number(request, "after")))

    def _stop(self, request: Request) -> Response:
        with self._lock:
            self._session(request)
            self.close()
        return Response(status_code=204)

    def _session(self, request: Request) -> "tuple[LiveSession, LiveView]":
        current = self._current
        if current is None or current[0] != request.path_params["key"]:
            raise HTTPException(404, "The live view has ended, or has been taken over by another window.")
        return current[1:]


class OwnSource:
    """The page only watches, and may ask for the end."""

    def __init__(self, view: LiveView) -> None:
        self._view, self.is_stopped = view, False

    def routes(self) -> list[Route]:
        return [
            Route("/results", self._no_results),
            Route("/live/own/picture", self._picture),
            Route("/live/own/news", self._news),
            Route("/live/own/stop", self._stop, methods=["POST"]),
        ]

    async def _no_results(self, _: Request) -> Response:
        return JSONResponse({"live_only": True})

    def _picture(self, _: Request) -> Response:
        picture, encoded = self._view.picture, io.BytesIO()
        if picture is None:
            return Response(status_code=204)
        Image.fromarray(picture).reduce(math.ceil(max(picture.shape) / _SHOWN_SIDE_PX)).save(encoded, "JPEG")
        return Response(encoded.getvalue(), media_type="image/jpeg")

    async def _news(self, request: Request) -> Response:
        return JSONResponse(self._view.news(read_number(request, "after")))

    async def _stop(self, _: Request) -> Response:
        self.is_stopped = True
        return Response(status_code=204)


def _decode(content: bytes) -> np.ndarray:
    low, high = _SIDES_PX
    try:
        with Image.open(io.BytesIO(content), formats=["JPEG"]) as image:
            if low <= min(image.size) and max(image.size) <= high:
                return np.asarray(image.convert("RGB"))
    except (OSError, ValueError, Image.DecompressionBombError):
        pass
    raise HTTPException(400, f"A frame must be a JPEG picture of {low} to {high} pixels a side.")
