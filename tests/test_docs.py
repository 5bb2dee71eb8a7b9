"""The manual's code runs, its links lead somewhere, and it names all that is public."""

import re

import pytest

import wavegpu as wg
from tests.support import ROOT, data, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    if "marmousi(" in code:
        data("marmousi_4m")
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    commands = [["page.py"]]
    for number, job in enumerate(blocks(page, "toml")):
        (tmp_path / f"{number}.toml").write_text(job)
        commands.append(["-m", "wavegpu", "run", f"{number}.toml"])
    for command in commands:
        done = python(*command, cwd=tmp_path)
        assert done.returncode == 0 and "AccuracyWarning" not in done.stderr, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_interface_page_names_everything_public():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert not [name for name in (*wg.__all__, *wg.operators.__all__, *wg.analytic.__all__) if f"`{name}" not in text]
