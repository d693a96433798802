"""What the server accepts and refuses. No worker runs here, so uploads stay waiting."""

import io
import json
import socket
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.known_motion import walker
from support.page_client import Client

from dnd.app import result_routes
from dnd.app.library import Library
from dnd.app.live_routes import _decode
from dnd.app.result_routes import ResultRoutes
from dnd.app.runner import Runner
from dnd.app.server import serving
from dnd.cli import main
from dnd.options import Options

SECRET = b"another patient"


@contextmanager
def served(folder):
    library = Library(folder)
    with serving(ResultRoutes(library, Runner(library, Options())).routes(), 0) as address:
        yield Client(address)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "private").mkdir()
    for name in ("report.html", "motion.npz"):
        (home / "private" / name).write_bytes(SECRET)
        (home / name).write_bytes(SECRET)
    walker(0.5).save(home / "results" / "walk" / "motion.npz")
    return home


@pytest.fixture(scope="module")
def client(home):
    with served(home / "results") as client:
        yield client


def test_it_listens_on_loopback_and_the_page_loads_nothing_from_elsewhere(client):
    assert client.host.startswith("127.0.0.1:")
    status, page = client.ask("")
    assert status == 200 and b"New analysis" in page
    assert client.headers["Content-Security-Policy"].startswith("default-src 'self'")


@pytest.mark.parametrize("path", ["", "main.js", "results", "results/walk/motion.npz", "measures.csv"])
def test_every_address_needs_the_token_the_host_and_the_origin(client, path):
    port = client.host.split(":")[1]
    assert client.ask(path, headers={"Origin": f"http://{client.host}"})[0] == 200
    assert client.ask(path, headers={"Host": f"localhost:{port}"})[0] == 200
    for wrong in ("/", f"/{'0' * 32}/", f"{client.prefix[:-2]}/", "/%C3%A9/"):
        assert client.ask(wrong + path)[0] == 403
    for headers in ({"Host": f"clinic.example:{port}"}, {"Origin": "http://clinic.example"}, {"Origin": "null"}):
        assert client.ask(path, headers=headers)[0] == 403


def test_an_upload_from_another_page_leaves_nothing(client, home):
    before = sorted(home.rglob("*"))
    assert client.ask("results?file=a.mp4", "POST", b"video", {"Origin": "http://clinic.example"})[0] == 403
    assert client.ask("/results?file=a.mp4", "POST", b"video")[0] == 403
    assert sorted(home.rglob("*")) == before


@pytest.mark.parametrize(
    "path",
    [
        "results/../report.html", "results/%2e%2e/report.html", "results/..%2fprivate/report.html",
        "results/walk/..%2f..%2freport.html", "results/..%5cprivate/report.html", "../report.html", "../server.py",
        "compare/../../comparison.html", "results/linked/report.html", "results/walk/report.html",
    ],
)  # fmt: skip
def test_no_path_or_link_leaves_the_results(client, home, path):
    for link, target in (("linked", "private"), ("walk/report.html", "report.html")):
        if not (home / "results" / link).is_symlink():
            (home / "results" / link).symlink_to(home / target)
    status, content = client.ask(path)
    assert status in (403, 404) and SECRET not in content


@given(name=st.text(min_size=1, max_size=300) | st.sampled_from(["../../x.mp4", "entry.json", "..", "a/.mp4", "<b>"]))
def test_any_name_stays_text_and_the_file_lands_in_a_folder_of_its_own(client, home, name):
    before = set(home.rglob("*"))
    path = client.upload(b"content", name, title=name)
    (folder, *files) = sorted(set(home.rglob("*")) - before)
    assert folder.parent == home / "results" and [file.name.split(".")[0] for file in files] == ["entry", "input"]
    assert files[1].read_bytes() == b"content"
    if name.isprintable() and name.strip() and len(name) <= 200:
        assert client.results()[path]["title"] == name.strip()
    assert client.ask(path, "DELETE")[0] == 204
    assert set(home.rglob("*")) == before


@pytest.mark.parametrize("body", [bytes(3000), [bytes(1000)] * 3], ids=["announced", "in chunks"])
def test_an_upload_over_the_limit_is_refused_and_leaves_nothing(client, home, monkeypatch, body):
    monkeypatch.setattr(result_routes, "MAX_UPLOAD_BYTES", 2500)
    before = sorted(home.rglob("*"))
    status, message = client.ask("results?file=long.mp4", "POST", body)
    assert status == 413 and message.startswith(b"long.mp4: it exceeds the limit")
    assert sorted(home.rglob("*")) == before


@pytest.mark.parametrize(("query", "words"), [("mass=700", b"from 10 to 350"), ("height=1,8", b"such as 1.75")])
def test_a_bad_setting_gets_the_command_lines_words(client, query, words):
    status, message = client.ask(f"results?file=a.mp4&{query}", "POST", b"")
    assert status == 400 and words in message


def test_a_result_of_the_command_line_is_listed_and_never_deleted(client):
    assert client.results()["results/walk"]["state"] == "done"
    assert client.ask("results/walk", "DELETE")[0] == 403
    assert client.ask("results/walk/motion.npz")[0] == 200


def test_entries_survive_a_restart_and_a_damaged_note_hides_no_result(tmp_path):
    with served(tmp_path) as first:
        waiting, cancelled, damaged = (first.upload(b"", "a.mp4", title=title) for title in ("Ann", "Bo", "Cy"))
        assert first.ask(f"{cancelled}/cancel", "POST")[0] == 204
    folder = tmp_path / damaged.split("/")[1]
    walker(0.5).save(folder / "motion.npz")
    (folder / "entry.json").write_text(json.dumps([1]))
    with served(tmp_path) as second:
        assert second.prefix != first.prefix
        states = {path: result["state"] for path, result in second.results().items()}
    assert states == {waiting: "waiting", cancelled: "cancelled", damaged: "done"}


def test_a_port_that_is_taken_gets_one_line(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["app", "--no-browser", "--out", str(tmp_path), "--port", str(taken.getsockname()[1])]) == 1
    assert "another program uses it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("size", "kind", "kept"), [((4000, 64), "JPEG", None), ((64, 64), "PNG", None), ((64, 64), "JPEG", 300)]
)
def test_a_live_frame_must_be_a_whole_jpeg_of_a_bounded_size(size, kind, kept):
    content = io.BytesIO()
    Image.new("RGB", size).save(content, kind)
    with pytest.raises(Exception, match="must be a JPEG"):
        _decode(content.getvalue()[:kept])
