"""The page in real Chromium, over a real worker."""

import csv
import shutil
from contextlib import closing

import av
import numpy as np
import pytest
from support import sample_files
from support.filmed_clips import write_video
from support.page_client import PATIENCE_S, Client

import dnd
from dnd.app.library import Library
from dnd.app.live_routes import BrowserCamera
from dnd.app.result_routes import ResultRoutes
from dnd.app.runner import Runner
from dnd.app.server import serving
from dnd.cli import main
from dnd.options import Options
from dnd.video import frames

DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.getElementById("drop").dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""
NOTE_STAGES = """() => {
  window.stages = new Set();
  const note = () => document.querySelectorAll("#stage .stage").forEach((line) => stages.add(line.textContent));
  new MutationObserver(note).observe(document.body, { subtree: true, childList: true });
}"""

# The live view drops what it has no time for. With the page's clock and the clip slowed alike, a busy machine keeps up.
SLOWED = 3
SLOW_THE_CLOCK = """(slowed) => {
  const [now, video] = [performance.now.bind(performance), document.getElementById("preview")];
  const request = video.requestVideoFrameCallback.bind(video);
  performance.now = () => now() / slowed;
  video.requestVideoFrameCallback = (call) => request((at, { captureTime }) => call((captureTime ?? at) / slowed, {}));
}"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("page")
    images = list(frames(sample_files.write_video(home / "walk.mp4")))
    with av.open(home / "camera.y4m", "w") as container:  # There and back, so that it loops.
        stream = container.add_stream("rawvideo", round(sample_files.FPS))
        (stream.height, stream.width), stream.pix_fmt = images[0].shape[:2], "yuv420p"
        for image in np.repeat(images + images[::-1], SLOWED, axis=0):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "rgb24")))
    return home


@pytest.fixture(scope="module")
def client(home):
    library = Library(home / "results")
    runner, camera = Runner(library, Options()), BrowserCamera(Options())
    with closing(camera), serving([*ResultRoutes(library, runner).routes(), *camera.routes()], 0) as address, runner:
        yield Client(address)


@pytest.fixture(scope="module")
def browser(home):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("needs Chromium")
    camera = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    camera.append(f"--use-file-for-fake-video-capture={home / 'camera.y4m'}")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader", *camera])


@pytest.fixture
def page(browser, client):
    page, errors, requests = browser.new_page(viewport={"width": 900, "height": 600}), [], []
    page.set_default_timeout(1000 * PATIENCE_S)
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(client.address)
    yield page
    page.close()
    assert errors == []
    assert [url for url in requests if not url.startswith((client.address, "blob:", "data:"))] == []


def analyse(page, name, content, **fields):
    page.locator("#drop").wait_for()
    page.evaluate(DROP, [name, list(content)])
    for field, value in fields.items():
        page.fill(f"#{field}", value)
    page.get_by_role("button", name="Analyse").click()


def test_a_bad_file_shows_the_commands_message_and_a_video_then_gives_its_report(page, home, monkeypatch, capsys):
    monkeypatch.chdir(home)
    (home / "torn.mp4").write_bytes(b"no video")
    assert main(["run", "torn.mp4", "--out", "nowhere"]) == 1
    analyse(page, "torn.mp4", b"no video")
    assert f"dnd: {page.locator('#stage .error').inner_text()}\n" == capsys.readouterr().err
    page.get_by_role("link", name="Choose another file").click()

    title = "<img src=x> Ann & co"
    page.evaluate(NOTE_STAGES)
    analyse(page, "walk.mp4", (home / "walk.mp4").read_bytes(), title=title, mass="61", height="172")
    report = page.frame_locator("#report")
    report.locator("#charts .chart").first.wait_for()
    assert report.locator("h1").text_content() == title == page.inner_text("#result-title")
    assert report.locator("h1").is_hidden()
    assert any(stage.startswith(("Following", "Working")) for stage in page.evaluate("[...stages]"))
    page.get_by_text("Download", exact=True).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Every frame").click()
    with download.value.path().open(encoding="utf-8-sig") as file:
        assert len(list(csv.DictReader(file))) == sample_files.FRAMES
    assert dnd.load(next(home.glob("results/*Ann*"))).mass == 61


def test_the_browsers_camera_shows_forces_and_saves_a_result(page, home):
    page.fill("#title", "Camera")
    page.evaluate(SLOW_THE_CLOCK, SLOWED)
    page.get_by_role("button", name="Use the camera").click()
    loads = "['left', 'right'].reduce((sum, side) => sum + Number(document.getElementById(side + '-load').value), 0)"
    page.wait_for_function(f"() => Math.abs({loads} - 100) < 30")
    page.get_by_role("button", name="Stop and save").click()
    page.locator("#report[src], #stage .error").wait_for()
    motion = dnd.load(next(home.glob("results/*Camera*")))
    assert np.nanmean(motion.grf[..., 2].sum(1)) == pytest.approx(9.81 * motion.mass, rel=0.2)


def test_one_of_two_people_is_chosen_from_pictures(page, client, home):
    images = [np.hstack([image, image[:, ::-1, ::-1]]) for image in frames(home / "walk.mp4")][:10]
    video = write_video(home / "two.mp4", images, np.arange(10) / sample_files.FPS)
    path = client.upload(video.read_bytes(), "two.mp4")
    assert client.wait(path)["state"] == "choose"
    page.get_by_role("link", name="Choose", exact=True).click()
    page.wait_for_function(
        "() => [...document.querySelectorAll('.people img')].filter((i) => i.naturalWidth).length == 2"
    )
    with page.expect_response("**/choose*"):
        page.get_by_role("button", name="Person 2").click()
    assert "report.html" in client.wait(path, ["done"])["files"]
    folder = home / path
    np.testing.assert_array_equal(dnd.load(folder).grf, dnd.load(folder / "person_2").grf)
    assert not np.array_equal(dnd.load(folder).joints_camera, dnd.load(folder / "person_1").joints_camera)


def test_earlier_results_are_found_and_compared(page, client, home):
    content = sample_files.write_keypoints(home / "walk.npz").read_bytes()
    for title, mass in (("Bo in May", 80), ("Bo in June", 76)):
        assert client.wait(client.upload(content, "walk.npz", title=title, mass=mass))["state"] == "done"
    page.fill("#search", "bo in")
    for title in ("Bo in June", "Bo in May"):
        page.get_by_label(f"Tick {title}").check()
    assert page.locator("#list li").count() == 2
    with page.expect_download() as download:
        page.get_by_role("link", name="Measures as a table").click()
    assert len(download.value.path().read_text(encoding="utf-8-sig").splitlines()) == 3
    page.get_by_role("button", name="Compare").click()
    text = page.frame_locator("#report").locator("body:has(h1)").inner_text()
    assert 0 <= text.index("Bo in May") < text.index("Bo in June")


def test_cancelling_stops_the_work_and_the_next_job_runs(client, home):
    images = list(frames(home / "walk.mp4"))
    long = write_video(home / "long.mp4", (images + images[::-1]) * 5, np.arange(200) / sample_files.FPS)
    path = client.upload(long.read_bytes(), "long.mp4")
    client.wait(path, ["running"])
    assert client.ask(f"{path}/cancel", "POST")[0] == 204
    assert client.results()[path]["state"] == "cancelled"
    assert "no format" in client.wait(client.upload(b"Dear diary", "notes.txt"))["error"]
    assert sorted(file.name for file in (home / path).iterdir()) == ["entry.json", "input.mp4"]
