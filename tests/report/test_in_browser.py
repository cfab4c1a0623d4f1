import json
import shlex

import pytest

from tests.support.plants import as_csv, logged, prbs

TAG = "Site.Area.TIC101</script><img src=x>.PV"


def test_slider_shows_what_each_command_gives(browser, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "log.csv").write_text(as_csv(logged(prbs(400, 8))).replace("y", TAG, 1))
    assert command("tune", "log.csv", "--output", TAG, "--kp", 0.3, "--ki", 0.01, "--seed", 5, "--out", ".")[0] == 0
    page, requests, gains = browser.new_page(viewport={"width": 360, "height": 740}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(url := (tmp_path / "report.html").as_uri())
    shown = page.locator(".tuning:visible")
    recommended = shown.inner_text()
    assert shown.get_attribute("data-label") == "recommended"
    page.focus("#slider")
    page.keyboard.press("Home")
    for _ in range(page.locator(".tuning").count()):
        words = shlex.split(shown.locator("code").inner_text())[1:]
        printed = (
            command(*words, "--json", "--no-report")[1]
            if words[0] == "tune"
            else (tmp_path / "result.json").read_text()
        )
        result = json.loads(printed)
        gains.append([float(cell) for cell in shown.locator(".gains b").all_inner_texts()[:2]])
        assert gains[-1] == pytest.approx(result["controller"]["rho"], rel=1e-4)
        assert (shown.get_attribute("data-verdict"), shown.locator("svg").count() >= 4) == (result["verdict"], True)
        page.keyboard.press("ArrowRight")
    assert len(gains) >= 3
    assert gains == sorted(gains)
    assert (requests, page.locator("img").count(), TAG in page.inner_text("body")) == ([url], 0, True)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.emulate_media(media="print")
    assert (page.locator("#slider").is_visible(), shown.count()) == (False, 1)

    without_scripts = browser.new_page(java_script_enabled=False)
    without_scripts.goto(url)
    assert without_scripts.locator(".tuning:visible").inner_text() == recommended
    assert not without_scripts.locator("#slider").is_visible()
