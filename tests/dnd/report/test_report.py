"""The report, in headless Chromium. The video's brightness counts its frames, which shows whether it keeps time."""

import dataclasses
import shutil
from fractions import Fraction

import av
import numpy as np
import pytest
from support.known_motion import MASS, STANCE_S, STRIDE_S, posed, standing, walker, with_absence

from dnd.analysis.gait import foot_forces
from dnd.jobs.results import Origin, write_outputs
from dnd.report.clip import make_clip
from dnd_data.names import GRAVITY

MARKUP = "<img src=x onerror=alert(1)></script><!-- {{ 7*7 }} &amp;.mp4"
FRAMES, FPS, GAP = 120, 30, (100, 110)
SHOWN_GREYS = """async () => {
  const video = document.getElementById("video");
  while (video.seeking || video.readyState < 2) await new Promise((resolve) => setTimeout(resolve, 20));
  const context = new OffscreenCanvas(8, 8).getContext("2d");
  context.drawImage(video, 0, 0, 8, 8);
  return [1, 6].map((row) => context.getImageData(4, row, 1, 1).data[1]);
}"""


def write_counting_video(path, codec, frames=FRAMES, hidden=4):
    """Trimmed by an edit list, and stored on its side. Upright, its top counts the tens and its bottom the ones."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, Fraction(FPS), width=128, height=96, bit_rate=2_000_000)
        stream.set_display_rotation(-90)
        for index in range(-hidden, frames):
            image = np.empty((96, 128, 3), np.uint8)
            image[:, :64], image[:, 64:] = (20 + 18 * digit for digit in divmod(index % FRAMES, 10))
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts = index
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("needs Chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--enable-unsafe-swiftshader"])


def open_report(browser, motion, folder, origin):
    """Yields the page, and afterwards checks that it logged no error and asked for nothing."""
    (report,) = write_outputs(motion, folder, ("report",), origin)
    page, complaints = browser.new_page(viewport={"width": 1100, "height": 760}, offline=True), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    own = (report.as_uri(), "blob:", "data:")
    page.on("request", lambda request: request.url.startswith(own) or complaints.append(request.url))
    page.goto(report.as_uri())
    yield page
    page.close()
    assert complaints == []


@pytest.fixture(scope="module")
def motion():
    intrinsics = np.array([[100.0, 0, 48], [0, 100, 64], [0, 0, 1]])
    return with_absence(walker(FRAMES / FPS, FPS, left_load=0.8, intrinsics=intrinsics, notices=(MARKUP,)), *GAP)


@pytest.fixture(scope="module")
def page(browser, motion, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    clip = make_clip(write_counting_video(folder / "walk.mov", "libx264"), FPS, folder / "clip.mp4")
    yield from open_report(browser, motion, folder, Origin(title=MARKUP, clip=clip))


def scrub(page, frame):
    page.locator("#scrubber").fill(str(frame))
    page.wait_for_function(f"() => document.getElementById('clock').textContent === '{frame / FPS:.2f} s'")


def shown_frame(page):
    tens, ones = (round((grey - 20) / 18) for grey in page.evaluate(SHOWN_GREYS))
    return 10 * tens + ones


def picture(page, canvas):
    return page.evaluate(f"() => document.getElementById('{canvas}').toDataURL()")


def test_scrubbing_moves_the_video_the_body_and_the_readings_together(page, motion):
    pictures = set()
    for frame in (47, 13):
        scrub(page, frame)
        assert shown_frame(page) == frame
        left, right = foot_forces(motion)[frame, :, 2]
        readings = page.locator("#charts h2").first.locator("span").all_text_contents()
        assert readings == [f"L {left:.0f}", f"R {right:.0f}", f"Sum {left + right:.0f}"]
        pictures |= {picture(page, "scene"), picture(page, "overlay")}
    assert len(pictures) == 4


def test_it_plays_to_the_end_and_stops(page):
    scrub(page, FRAMES - 8)
    page.click("#play")
    page.wait_for_function(f"() => document.getElementById('scrubber').value === '{FRAMES - 1}'")
    page.wait_for_selector("#play[aria-label=Play]")
    assert shown_frame(page) == FRAMES - 1


def test_an_absence_is_shaded_and_named(page):
    scrub(page, GAP[0] + 1)
    assert page.inner_text("#warning") == "Nobody in view"
    shapes = page.evaluate("() => [...document.querySelectorAll('#charts .plot')].map((p) => p.layout.shapes[0].path)")
    assert len(set(shapes)) == 1 and shapes[0].startswith(f"M{(GAP[0] - 0.5) / FPS:.4f}"[:-1])


def test_every_axis_has_its_unit(page):
    titles = page.locator(".ytitle, #path .xtitle").all_text_contents()
    assert len(titles) == page.locator(".plot").count() + 1
    assert set(titles) == {"N", "N·m", "degrees", "x (m)", "y (m)"}
    assert all(tick.endswith(" s") for tick in page.locator("#charts .xtick").all_text_contents())


def test_markup_stays_text(page):
    assert page.text_content("h1") == page.locator("#notes li").first.text_content() == MARKUP
    assert page.title().startswith(MARKUP)
    assert page.locator("img").count() == 0


def test_the_mean_stride_is_the_curve_that_was_drawn(page):
    page.click("#mean-stride")
    traces = page.evaluate("() => document.querySelector('#charts .plot').data")
    page.click("#mean-stride")
    means = {trace["name"]: np.array(trace["y"]) / (MASS * GRAVITY) for trace in traces if "name" in trace}
    for side, load in {"left": 0.8, "right": 1.0}.items():
        assert means[side].max() == pytest.approx(1.025 * load, rel=0.02)
        assert (means[side] > 0.01).mean() == pytest.approx(STANCE_S / STRIDE_S, abs=0.03)


def test_what_was_trimmed_off_a_video_stays_out_of_its_report(tmp_path):
    video = write_counting_video(tmp_path / "trimmed.mov", "libx264", frames=10, hidden=25)
    with av.open(make_clip(video, FPS, tmp_path / "clip.mp4").path, options={"ignore_editlist": "1"}) as clip:
        assert len(list(clip.decode(video=0))) == 10


@pytest.mark.slow
@pytest.mark.parametrize("with_video", [False, True])
def test_a_brief_unreliable_motion_plays_without_a_video_or_with_a_converted_one(browser, tmp_path, with_video):
    motion = dataclasses.replace(posed(standing(25)), reliable=np.zeros(25, bool))
    video = write_counting_video(tmp_path / "walk.mov", "mpeg4", 25)
    clip = make_clip(video, FPS, tmp_path / "clip.mp4") if with_video else None
    for page in open_report(browser, motion, tmp_path, Origin(title="still", clip=clip)):
        page.keyboard.press("Space")
        page.wait_for_function("() => document.getElementById('scrubber').value === '24'")
        assert page.inner_text("#warning") == "Forces unreliable here"
        assert page.is_hidden("#mean-stride")
        assert shown_frame(page) == 24 if with_video else page.locator("video").count() == 0
