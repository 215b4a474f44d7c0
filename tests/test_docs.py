import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|console)", page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, cli):
    """A TOML block is saved under the last file name before it; commands and Python then run in order."""
    text, names = page.read_text("utf-8"), {}
    for block in re.finditer(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        language, code = block.groups()
        if language == "toml" and (files := re.findall(r"`(\w+\.toml)`:\s*$", text[: block.start()])):
            Path(files[-1]).write_text(code, "utf-8")
        elif language == "console":
            for line in code.splitlines():
                done = cli(*shlex.split(line)[1:])
                assert done.code == 0, done.err
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci" / "run").read_text("utf-8")
