"""report.html in headless Chromium."""

import base64
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest
from conftest import BINARY
from playwright.sync_api import sync_playwright

COARSENING = [
    "grid.cells=[64, 64]",
    "initial.phi=0.1*noise",
    "time.steps=400",
    'output.measures=["length_scale", "interface_area"]',
]


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium")
    assert path, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def show(browser, tmp_path):
    """Opens a copy of the report, away from its folder; it may neither complain nor load anything."""
    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("console", trouble.append)
    page.on("dialog", trouble.append)
    page.on(
        "request",
        lambda request: (
            request.url.endswith("alone.html") or request.url.startswith("data:") or trouble.append(request)
        ),
    )

    def call(width=1280, folder="o"):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto(Path(shutil.copy(f"{folder}/report.html", tmp_path / "alone.html")).as_uri())
        return page

    yield call
    page.close()
    assert not trouble


@pytest.mark.parametrize("width", [1280, 360])
def test_it_shows_the_run_and_fits_the_screen(run, show, width):
    run(*COARSENING)
    page = show(width)
    titles = page.locator("figcaption").all_inner_texts()
    assert {"Energy", "Domain length", "Interface area", "Structure factor", "Scaled structure factor"} <= set(titles)
    assert "Step size" not in titles and "dt = " in page.text_content("#constants")
    text = page.inner_text("body")
    assert all(part in text for part in ["finished", "allen-cahn", "model.kappa", "million cells/s", "exponent 0."])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.get_by_label("Frame").fill("3")
    assert page.inner_text("#caption") == "Frame 3, step 120, t = 12"
    assert base64.b64decode(page.get_attribute("#picture", "src").split(",")[1]) == Path("o/phi_0003.png").read_bytes()
    page.get_by_role("button").click()
    page.wait_for_selector("#caption:not(:has-text('Frame 3,'))")


def test_many_frames_become_a_selection(run, show):
    run("grid.cells=[8, 8]", "time.steps=150", "output.every=0.1", "output.picture_size=128")
    assert show().inner_text("#caption") == "Frame 150, step 150, t = 15 (showing 60 of 151 frames)"


def test_text_stays_text(spinodal, show):
    name = "<img src=x onerror=alert(1)><!--<script>&amp;"
    spinodal("run", "a.toml", "--out", "first")
    start = Path("</script>/* page */a.npy")
    start.parent.mkdir(parents=True)
    shutil.copy("first/phi_0000.npy", start)
    spinodal("run", "a.toml", "--out", name, "--set", f"initial.phi={{ file = '{start}' }}")
    page = show(folder=name)
    assert page.inner_text("#name") == name and str(start) in page.inner_text("#config")


def test_a_failure_is_explained(run, show):
    run("initial.phi=noise", "time.scheme=euler", "time.dt=5", "time.steps=100", status=1)
    assert "blew up" in show().inner_text("#error")


def test_it_is_refreshed_during_the_run(spinodal, show):
    arguments = ["run", "a.toml", "--out", "o", "--set", "time.steps=1e11", "--set", "output.series_every=1000", "-q"]
    with subprocess.Popen([BINARY, *arguments]) as process:
        seen, deadline = set(), time.monotonic() + 120
        try:
            while len(seen) < 2 and time.monotonic() < deadline:
                time.sleep(0.5)
                if Path("o/report.html").exists():
                    seen.add((show().inner_text("#status"), show().inner_text("#summary")))
        finally:
            process.terminate()
    assert [status for status, _ in seen] == ["running"] * 2
    assert show().inner_text("#status") == "interrupted"


def test_it_shows_the_measures_in_their_units(run, show):
    start = ["grid.cells=[32, 32, 32]", "initial.phi=0.1*noise - 0.4", "model.equation=ch", "time.scheme=sbdf1"]
    units = "output.units={ length = '<b>nm', time = 's', energy = 'J' }"
    run(*start, "time.steps=600", units, 'output.measures=["particles", "curvature"]')
    page = show()
    titles = set(page.locator("figcaption").all_inner_texts())
    assert {"Energy (J)", "Mean radius (<b>nm)", "Particle sizes", "Free energy density"} <= titles
    text = page.inner_text("body")
    assert all(
        part in text for part in ["Lifshitz and Slyozov", "common tangent, from −1 to 1", "mean = −0.", "t = 60 s"]
    )
    assert page.locator(".tile").count() == len(Path("o/curvature_0010.csv").read_text().splitlines()) - 1


def test_a_polycrystal_has_its_growth_law_and_distributions(spinodal, browser):
    Path("a.toml").write_text(
        'grid.cells = [96, 96]\nmodel.equation = "polycrystal"\ninitial.phase.voronoi = 40\ntime.end = 40\n'
    )
    spinodal("run", "a.toml", "--out", "o", "--backend", "cpu")
    page = browser.new_page()
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(Path("o/report.html").absolute().as_uri())
    text = page.inner_text("#charts")
    assert not errors
    assert all(title in text for title in ["Growth law", "Grain sizes", "by neighbours", "by disorientation"])
    assert "Extremes" not in text
