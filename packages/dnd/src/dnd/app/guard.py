"""Who may ask. The videos are of patients, and any website that the user visits can send requests to this computer."""

import secrets

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' blob:; base-uri 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Lets through only requests for this server's own address, from its own page, under the token.

    The token is the first part of every path. A cookie would also go to every other server on this computer.
    """

    def __init__(self, app: ASGIApp, token: str, port: int) -> None:
        self._app, self._token = app, token
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        if refusal := self._refusal(scope):
            await PlainTextResponse(refusal, 403)(scope, receive, send_with_headers)
        else:
            await self._app(scope | {"root_path": f"/{self._token}"}, receive, send_with_headers)  # type: ignore[operator]

    def _refusal(self, scope: Scope) -> str | None:
        headers, parts = Headers(scope=scope), scope["path"].split("/")[1:] or [""]
        host = headers.get("host")
        if host not in self._hosts:
            return "D&D answers only at the address that it printed."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "D&D answers only its own page."
        if not secrets.compare_digest(parts[0].encode(errors="replace"), self._token.encode()):
            return "Open the whole address that D&D printed when it started. It is new each time."
        if ".." in parts:
            return "A path may not lead out of the results."
        return None
