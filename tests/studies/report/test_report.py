import html
import os
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from gainsmith.studies import demo
from gainsmith.studies.examples import example_text

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PROBE = """<iframe src="out/report.html" width="900" height="600" onload="
    const page = this.contentDocument, top = selector => page.querySelector(selector).getBoundingClientRect().top;
    document.title = [
        page.querySelector('h1').textContent,
        page.querySelectorAll('script').length,
        top('.answer') < Math.min(300, top('table'), top('img')),
        page.images.length > 1 && [...page.images].every(image => image.naturalWidth > 800 && image.alt),
        page.documentElement.scrollWidth <= 900,
    ].join('|')"></iframe>"""


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not on the PATH")
def test_a_browser_shows_the_answer_first_every_figure_and_text_as_text(cli):
    title = "<script>alert(1)</script> & $x$"
    Path("study.toml").write_text(re.sub("title = .*", f'title = "{title}"', example_text("tanks")))
    assert cli("run", "study.toml", "-o", "out").code == 0
    Path("probe.html").write_text(PROBE)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking", "disable-sync"]
    flags += [
        "disable-component-update",
        "allow-file-access-from-files",
        "dump-dom",
        f"user-data-dir={Path.cwd() / 'p'}",
    ]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *(f"--{flag}" for flag in flags), Path("probe.html").resolve().as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert html.unescape(re.search("<title>(.*?)</title>", shown)[1]) == f"{title}|0|true|true|true"


@pytest.mark.parametrize("format", ["svg", "pdf"])
def test_every_figure_of_a_report_can_be_saved_for_a_paper(cli, format):
    assert cli("init", "tanks").code == cli("run", "tanks.toml", "-o", "out", "--figures", format).code == 0
    files = list(Path("out/report-figures").glob(f"*.{format}"))
    assert len(files) == Path("out/report.html").read_text("utf-8").count("<img") > 1
    for file in files:
        assert (
            ElementTree.parse(file).getroot().tag.endswith("svg") if format == "svg" else b"%PDF" in file.read_bytes()
        )


def test_the_demo_links_a_report_for_each_study(cli, monkeypatch):
    monkeypatch.setattr(demo, "_STUDIES", {name: demo._STUDIES[name] for name in ("batch", "chemostat")})
    monkeypatch.setattr(demo, "_LONGEST", "batch")
    done = cli("demo", "-o", "out")
    assert done.code == 0 and "batch: Tuning tuned" in done.err
    links = re.findall('href="(.*?)"', Path("out/index.html").read_text("utf-8"))
    assert [link for link in links if Path("out", link).is_file()] == ["batch/report.html", "chemostat/report.html"]
