"""The report as a browser shows it."""

import shutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from conftest import skip_unless_required
from evaluation.motions import EPOCH, as_mocap, motion, noisy, quiet

from lie_observers.evaluation.report.content import report_page
from lie_observers.evaluation.report.page import write_page
from lie_observers.evaluation.results.folder import write_results
from lie_observers.evaluation.results.run_result import RunResult, Series
from lie_observers.samples import Trajectory

NAME = "</script><script>window.ran = 1</script><a href='//localhost/'>x</a>"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, notices = tmp_path_factory.mktemp("report"), quiet()
    notices.warn("topic", f"The topic {NAME} is odd.")
    estimate = noisy(motion(rate=15), 0.002, 0.1)
    series = [Series(NAME, estimate.stamps, estimate.positions, NAME, (NAME, "b", "c"))]
    named = {NAME: NAME}
    result = RunResult(
        NAME, estimate, True, as_mocap(motion()), series=series, status=named, settings=named
    )
    write_results(folder, result, notices=notices)
    return folder / "report.html"


@pytest.mark.browser
@pytest.mark.parametrize(("width", "webgl"), [(1400, True), (360, False)])
def test_it_draws_offline_fits_the_window_and_shows_names_as_text(report, width, webgl):
    program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if program is None or find_spec("playwright") is None:
        skip_unless_required("BROWSER", "needs Chromium and the playwright package")
    from playwright.sync_api import sync_playwright

    # No name resolves, so that the browser's own background traffic goes nowhere either.
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
    flags.append("--enable-unsafe-swiftshader" if webgl else "--disable-3d-apis")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=flags, timeout=180_000)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.set_default_timeout(180_000)
        errors, requests = [], []
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn]")

        plots = page.locator("figure").all()
        assert len(plots) == 12
        assert plots[0].locator("canvas").count() == (1 if webgl else 0)
        for plot in plots[1:] if webgl else plots:
            assert len(plot.locator("path.js-line").first.get_attribute("d")) > 200
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("h1").inner_text() == page.title() == NAME
        assert NAME in page.locator(".notices").inner_text()
        assert NAME in page.locator(".legendtext").all_text_contents()
        assert page.evaluate("window.ran") is None
        assert page.locator("a[href*=localhost], svg a").count() == 0
        assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [page.url]
        assert errors == []


def test_without_plotly_the_figures_remain(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    write_results(tmp_path, RunResult("run", motion(), True, motion()))
    text = (tmp_path / "report.html").read_text()
    assert "pip install plotly" in text
    assert "The RMS error is 0.0 mm" in text


def test_an_hour_at_a_kilohertz_stays_under_ten_megabytes_and_keeps_its_peak(tmp_path):
    count, random = 3_600_000, np.random.default_rng(0)
    stamps = EPOCH + np.arange(count) * 1_000_000
    noise = random.normal(0, 0.01, (count, 3))
    quaternions = np.column_stack([noise, np.sqrt(1 - (noise**2).sum(axis=1))])
    noise[1_234_567, 0] = 7.6543
    series = [Series(title, stamps, noise) for title in ("Angular velocity", "Gyro bias")]
    result = RunResult(
        "hour", Trajectory(stamps, np.zeros((count, 3)), quaternions), False, series=series
    )
    metrics = {
        "kind": "attitude",
        "rows": count,
        "duration_s": 3600.0,
        "status": {},
        "settings": {},
    }
    page = report_page(result, {}, metrics, [])
    write_page(tmp_path / "report.html", page)
    assert (tmp_path / "report.html").stat().st_size < 10_000_000
    assert "7.6543," in (tmp_path / "report.html").read_text()
