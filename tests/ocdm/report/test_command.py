import json
import re
import shutil
import subprocess
from html import unescape

import pytest

from ocdm.cli import main
from tests.support.logs import json_lines, mixed_records, record
from tests.support.needs import require


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.jsonl"
    path.write_text(json_lines(mixed_records()))
    return path


def test_tables_and_json_agree_with_the_log(log, capfd):
    good = sum(row["ok"] for row in mixed_records())
    assert main(["report", str(log), "--latency-budget-ms", "1"]) == 0
    tables = capfd.readouterr().out
    assert f"packets good: {good}, failed: {300 - good}" in tables
    for title in "Iterations", "against SNR", "over the budget of 1 ms", "over time":
        assert title in tables
    assert main(["report", str(log), str(log), "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["packets_ok"] == good


def test_the_page_in_a_browser_has_its_plots_and_keeps_text_as_text(log, tmp_path, capfd):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    require(browser, "needs chromium")
    odd = tmp_path / "<u>&amp;.jsonl"
    odd.write_text(json_lines([record()]) + "<marquee>\x1b[31m</li>\n")
    page = tmp_path / "report.html"
    assert main(["report", str(log), str(odd), "--html", str(page)]) == 0
    assert "\x1b" not in capfd.readouterr().err
    assert not re.search(r'(?:src|href)="(?!data:)', page.read_text())

    # The page allows no script, so one around it asks the browser what it made of it.
    probe = tmp_path / "probe.html"
    probe.write_text("""<iframe src="report.html" onload="
        const page = this.contentDocument;
        document.title = JSON.stringify({
            drawn: [...page.images].map(image => image.naturalWidth > 0),
            markup: page.querySelectorAll('u, marquee').length,
            note: page.querySelectorAll('li')[1].textContent,
        })"></iframe>""")
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --allow-file-access-from-files"
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'browser'}", "--dump-dom", probe.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(unescape(re.search("<title>(.*)</title>", dom)[1]))
    assert (seen["drawn"], seen["markup"]) == ([True] * 4, 0)
    assert "<u>&amp;.jsonl" in seen["note"]
    assert "<marquee>" in seen["note"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "only", [record(), record(ok=False, stop="missed", iterations=0, snr_db=None, latency_ms=None)]
)
def test_one_record_makes_a_page(tmp_path, only):
    (tmp_path / "log").write_text(json_lines([only]))
    assert main(["report", str(tmp_path / "log"), "--html", str(tmp_path / "page.html")]) == 0
    assert f"{only['stop']}: " in (tmp_path / "page.html").read_text()


def test_a_run_that_fails_destroys_nothing(log, tmp_path, capfd):
    page, before = tmp_path / "page.html", log.read_bytes()
    page.write_text("earlier")
    assert main(["report", "--html", str(log), str(log)]) == 2
    assert main(["report", str(tmp_path / "absent"), "--html", str(page)]) == 2
    assert "No such file" in capfd.readouterr().err
    assert (log.read_bytes(), page.read_text()) == (before, "earlier")
