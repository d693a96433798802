"""Fails unless this environment's `dnd app` serves its page, analyses a video, and still has it after a restart."""

import json
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

PATIENCE_S = 600


def fetch(address: str, content: bytes | None = None) -> bytes:
    with build_opener(ProxyHandler({})).open(address, content) as answer:
        return answer.read()


@contextmanager
def app() -> Iterator[str]:
    command = [Path(sys.executable).with_name("dnd"), "app", "--no-browser", "--port", "0", "--out", "page-results"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0, f"dnd app ended with the status {process.returncode}"


def main(video: Path) -> None:
    with app() as address:
        assert b"main.js" in fetch(address) and fetch(f"{address}main.js")
        fetch(f"{address}results?file=walk.mp4", video.read_bytes())
    with app() as address:  # The stop cut the work short.
        deadline = time.monotonic() + PATIENCE_S
        while (result := json.loads(fetch(f"{address}results"))["results"][0])["work"] and time.monotonic() < deadline:
            time.sleep(0.5)
        assert result["state"] in ("done", "choose"), result
        assert result["people"] or b"walk.mp4" in fetch(f"{address}results/{result['name']}/report.html")
    print("The page works.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
