"""Takes the README's picture of the report: `make demo`, then `python scripts/draw_report.py`. Needs Chromium."""

import argparse
import io
import shutil
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import sync_playwright

import dnd
from dnd.analysis.gait import foot_forces

VIEWPORT = {"width": 1440, "height": 860}


def telling_frame(motion: dnd.Motion) -> int:
    """A long step, with weight on both feet."""
    ankles = motion.joints_world[:, [motion.joint_names.index(f"{side}_ankle") for side in ("left", "right")]]
    apart = np.linalg.norm(ankles[:, 0] - ankles[:, 1], axis=1)
    return int(np.nanargmax(apart**3 * foot_forces(motion)[..., 2].min(1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path, nargs="?", default=Path("out/demo"))
    parser.add_argument("--out", type=Path, default=Path("docs/images/report.png"))
    arguments = parser.parse_args()
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"])
        page = browser.new_page(viewport=VIEWPORT)
        page.set_default_timeout(120_000)
        page.goto((arguments.result / "report.html").resolve().as_uri())
        page.locator("#scrubber").fill(str(telling_frame(dnd.load(arguments.result))))
        page.locator("#scrubber").blur()
        page.wait_for_function(
            "() => [...document.querySelectorAll('video')].every((v) => v.readyState > 1 && !v.seeking)"
        )
        page.wait_for_timeout(1000)
        picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT, kmeans=2).save(arguments.out, optimize=True)


if __name__ == "__main__":
    main()
