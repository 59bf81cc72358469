"""The manual's links lead somewhere, and its recipes work as they are printed."""

import re
import subprocess

import pytest

from tests.support import ROOT, program, serving

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.is_file(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"(?m)^\| \[[^]]*\]\(docs/([\w.]+)\)", prose(PAGES[0])))
    assert listed >= {page.name for page in PAGES[1:]} - {"soap.md", "repositories.md"}


def test_the_recipes(tmp_path):
    program("curl", "curl")
    (script,) = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/recipes.md").read_text())
    with serving(tmp_path, "--demo") as server:
        script = script.replace("http://127.0.0.1:8080", server.url)
        script = 'curl() { command curl -sS --fail-with-body "$@"; }\n' + script
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Comment:" not in done.stdout
    assert (tmp_path / "all.csv").read_text().count("\n") == 401


def test_the_files_that_the_guide_to_the_code_names_exist():
    guide = (ROOT / "docs/development.md").read_text("utf-8")
    named = set(re.findall(r"`(\w+/[\w/]+\.py)`", guide))
    assert len(named) > 20
    assert {name for name in named if not ((ROOT / name).exists() or (ROOT / "hgs_gateway" / name).exists())} == set()
