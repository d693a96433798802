"""`dnd app`: serves the page until Ctrl-C."""

import threading
import time
import webbrowser
from contextlib import closing, suppress
from pathlib import Path

from dnd.app.library import Library
from dnd.app.live_routes import BrowserCamera
from dnd.app.result_routes import ResultRoutes
from dnd.app.runner import Runner
from dnd.app.server import serving
from dnd.cli.printing import SUCCESS, say
from dnd.jobs.plan import check_named_files
from dnd.options import Options


def serve_page(folder: Path | None, options: Options, port: int | None, *, opens_browser: bool) -> int:
    check_named_files(options)
    library = Library(folder or Path.home() / "dnd-results")
    runner, camera = Runner(library, options), BrowserCamera(options)
    routes = [*ResultRoutes(library, runner).routes(), *camera.routes()]
    with closing(camera), serving(routes, port) as address, runner, suppress(KeyboardInterrupt):
        say(f"D&D is at {address}")
        say(f"Results are kept in {library.folder}. Leave this window open; Ctrl-C stops it.")
        if opens_browser:
            open_in_browser(address)
        while True:
            time.sleep(3600)
    return SUCCESS


def open_in_browser(address: str, wait_s: float = 0.0) -> None:
    """With some browsers, opening returns only once they are closed."""
    thread = threading.Thread(target=webbrowser.open, args=(address,), daemon=True)
    thread.start()
    thread.join(wait_s)
