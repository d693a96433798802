"""Reading what the page sends: settings, and bodies of a bounded size."""

from collections.abc import AsyncIterator
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request

from dnd.options import Options

_NUMBERS = ("mass", "height", "fps", "focal", "load")
_CHOICES = ("camera", "load_on")


def read_settings(request: Request) -> dict[str, Any]:
    """The fields of `Options` that the query gives."""
    query = {name: value for name, value in request.query_params.items() if value}
    settings: dict[str, Any] = {name: read_number(request, name) for name in _NUMBERS if name in query}
    settings |= {name: query[name] for name in _CHOICES if name in query}
    try:
        Options(**settings)
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    return settings


def read_number(request: Request, name: str) -> float:
    text = request.query_params.get(name, "")
    try:
        return float(text)
    except ValueError:
        raise HTTPException(400, f"{name} is {text!r}. Give a number such as 1.75, without a unit.") from None


async def bounded_body(request: Request, most_bytes: int, refusal: str) -> AsyncIterator[bytes]:
    """The body in pieces. One that announces too much is refused before any of it is read."""
    if declared_size(request) > most_bytes:
        raise HTTPException(413, refusal)
    received = 0
    async for piece in request.stream():
        received += len(piece)
        if received > most_bytes:
            raise HTTPException(413, refusal)
        yield piece


def declared_size(request: Request) -> int:
    return int(request.headers.get("content-length", 0))
