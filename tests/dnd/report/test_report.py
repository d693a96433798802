"""The report, in headless Chromium. The video's brightness counts its frames, which shows whether it keeps time."""

import dataclasses
import shutil
from fractions import Fraction

import av
import numpy as np
import pytest
from support.force_files import mot_text
from support.known_motion import MASS, STANCE_S, STRIDE_S, posed, standing, walker, with_absence
from support.known_movements import moved, sitter, squatter, stepper, with_contact

from dnd.analysis.gait import foot_forces
from dnd.inputs.force_plates import plates_for
from dnd.jobs.compare import compare_results
from dnd.jobs.results import Origin, write_everybody, write_outputs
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
PIXELS_NEAR = """(colour) => {
  const canvas = document.getElementById("scene");
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.filter((_, i) => i % 4 === 0 && colour.every((value, j) => Math.abs(data[i + j] - value) < 3)).length;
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
    yield from open_page(browser, *write_outputs(motion, folder, ("report",), origin))


def open_page(browser, report):
    """Yields the page, and afterwards checks that it logged no error and asked for nothing."""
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
    deviations = {"foot_force_std": np.tile([10.0, 20, 30], (FRAMES, 2, 1))}
    deviations["leg_angle_std"] = np.tile(np.radians([[1.0, 2, 3], [4, 5, 6]]), (FRAMES, 1, 1))
    walk = walker(FRAMES / FPS, FPS, left_load=0.8, intrinsics=intrinsics, notices=(MARKUP,), **deviations)
    return with_absence(walk, *GAP)


@pytest.fixture(scope="module")
def page(browser, motion, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    clip = make_clip(write_counting_video(folder / "walk.mov", "libx264"), FPS, folder / "clip.mp4")
    forces = np.nan_to_num(1.05 * foot_forces(motion))
    (folder / "forces.mot").write_text(mot_text(motion.time, forces, 0 * forces + 30, ("l_force_", "r_force_")))
    plates = plates_for(folder / "walk.mov", folder / "forces.mot")
    yield from open_report(browser, motion, folder, Origin(title=MARKUP, clip=clip, plates=plates))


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


def traces_of(page, title):
    """By name. Each is a pair of x and y, with NaN at its breaks."""
    traces = page.locator(".chart", has=page.locator("h2", has_text=title)).locator(".plot").evaluate("(p) => p.data")
    return {trace.get("name"): np.array([trace["x"], trace["y"]], dtype=float) for trace in traces}


@pytest.mark.parametrize(
    ("title", "side", "deviation"),
    [("Vertical force", "left", 30), ("Forward force", "left", 10), ("Knee flexion", "right", 5)],
)
def test_a_band_holds_nine_tenths_and_breaks_where_nobody_is(page, title, side, deviation):
    traces = traces_of(page, title)
    (times, edges), (curve_times, curve) = traces[f"{side} band"], traces[side]
    around = edges[times == curve_times[15]] - curve[15]
    np.testing.assert_allclose(around, 1.645 * deviation * np.array([1, -1]), rtol=0.01)
    assert not ((times >= GAP[0] / FPS) & (times < GAP[1] / FPS)).any() and np.isnan(times).sum() == 2
    assert "left band" not in traces_of(page, "Knee extension moment")


def test_the_measured_force_is_drawn_under_ours_and_its_error_given(page):
    traces = traces_of(page, "Vertical force")
    assert list(traces).index("measured right") < list(traces).index("right")
    np.testing.assert_allclose(traces["measured right"][1, :90], 1.05 * traces["right"][1, :90], atol=0.1)
    loads = np.concatenate([traces[side][1] for side in ("left", "right")]) / (MASS * GRAVITY)
    assert f"{5 * loads[1.05 * loads > 0.05].mean():.1f} % of weight" in page.inner_text("#summary")


def test_a_row_of_the_measures_leads_to_its_event(page):
    row = page.locator("[data-kind=steps] .events tbody tr").nth(2)
    assert row.locator("td").nth(1).inner_text() == "left"
    row.click()
    page.wait_for_function(f"() => Math.abs(document.getElementById('scrubber').value - {(0.2 + STRIDE_S) * FPS}) < 2")


def test_everybody_shares_one_page_with_the_scene_and_all_their_forces(browser, tmp_path):
    points = np.random.default_rng(0).uniform([-1, 2, 0], [3, 2.1, 2], (300, 3))
    climber = stepper(3, FPS, (0.3, 0.3), rise=0.17)
    climber = with_contact(climber, "back_load", climber.joints_world[:, 9], [0, 0, -400])
    climber = dataclasses.replace(climber, scene_points=points, scene_colours=np.tile([250, 0, 250], (300, 1)))
    people = {1: climber, 3: moved(sitter(1), 2.0, (1.5, 1.0, 0.0))}
    report, _ = write_everybody(people, tmp_path, ("report",), Origin(title="two"))
    for page in open_page(browser, report):
        scrub(page, 10)
        drawn = {"points": [200, 0, 200], "camera": [13, 148, 136], "seat": [47, 143, 70], "load": [142, 68, 173]}
        assert all(
            page.evaluate(PIXELS_NEAR, colour) > 5 for colour in (*drawn.values(), [213, 234, 217], [233, 237, 243])
        )
        assert traces_of(page, "Other vertical forces")["back_load"][1] == pytest.approx(-400)
        page.click("#show-points")
        page.click("text=Person 3")
        scrub(page, 100)
        assert page.evaluate(PIXELS_NEAR, drawn["points"]) == page.evaluate(PIXELS_NEAR, drawn["load"]) == 0
        assert list(traces_of(page, "Other vertical forces")) == ["seat"]
        assert page.is_visible("[data-kind=sit_to_stand]") and page.is_hidden("[data-kind=steps]")


def test_a_comparison_draws_both_mean_cycles_and_fits_a_phone(browser, tmp_path):
    for name, share in (("a", 0.5), ("b", 0.4)):
        squatter([0.3, 0.3], left_share=share).save(tmp_path / name / "motion.npz")
    list(compare_results(tmp_path / "a", tmp_path / "b", tmp_path, names=(MARKUP, "b")))
    for page in open_page(browser, tmp_path / "comparison.html"):
        means = {name: y.mean() for name, (_, y) in traces_of(page, "Vertical force").items() if name}
        assert means == pytest.approx({"A left": 0.5, "A right": 0.5, "B left": 0.4, "B right": 0.6})
        assert page.locator("tr", has_text="Load share, left").first.locator("td").nth(4).inner_text() == "−10"
        assert page.locator("h1").first.text_content() == f"A {MARKUP}" and page.locator("img").count() == 0
        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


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
