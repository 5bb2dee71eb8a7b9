"""The manual's code runs, its links lead somewhere, and it names all that is public."""

import importlib
import re

import numpy as np
import pytest

import wavegpu as wg
from tests.support import ROOT, data, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CAUSES = [cause for cause in wg.AccuracyWarning.__subclasses__() if cause.__module__ == wg.causes.__name__]
COARSE_JOB = """
model = { vp = "vp.npy", spacing = 20 }
wavelet = { frequency = 20 }
sources = { x = 100, z = 200 }
receivers = { x = 1100, z = 200 }
simulation = { duration = 0.7, spacing = "model", output = "shots.h5" }
"""


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    headings = re.findall(r"(?m)^#+ (.*)", prose)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def warnings_in(stderr):
    """Return the lines that report an `AccuracyWarning` of a program, or any warning of the command `wavegpu`.

    Python prints a warning under the name of its class, which is its cause. The command prints "warning: ...".
    """
    names = "|".join(cause.__name__ for cause in (wg.AccuracyWarning, *CAUSES))
    return re.findall(rf"(?m)^.*(?:: (?:{names})|\bwarning): .*$", stderr)


def test_the_warnings_of_programs_and_of_jobs_are_noticed(tmp_path):
    program = python("-c", "import warnings, wavegpu as wg; warnings.warn('km/s', wg.causes.UnitsWarning)")
    assert warnings_in(program.stderr), program.stderr
    np.save(tmp_path / "vp.npy", np.full((20, 60), 2000.0))
    (tmp_path / "job.toml").write_text(COARSE_JOB)
    job = python("-m", "wavegpu", "plan", "job.toml", cwd=tmp_path)
    assert job.returncode == 0 and warnings_in(job.stderr), job.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if code_blocks(page, "python")], ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path):
    code = "\n".join(code_blocks(page, "python"))
    if "marmousi(" in code:
        data("marmousi_4m")
    for package in re.findall(r"\b(?:import|from) (torch|dask)\b|\.to_(obspy|xarray)\(", code):
        importlib.import_module("".join(package))  # which skips the test if that extra is missing
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    commands = [["page.py"]]
    for number, job in enumerate(code_blocks(page, "toml")):
        (tmp_path / f"{number}.toml").write_text(job)
        commands.append(["-m", "wavegpu", "run", f"{number}.toml"])
    for command in commands:
        process = python(*command, cwd=tmp_path)
        assert process.returncode == 0, process.stderr
        assert not warnings_in(process.stderr), process.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            assert anchor in anchors(target)


def test_the_interface_page_names_everything_public():
    text = text_of(ROOT / "docs/interface.md")
    public_names = (*wg.__all__, *wg.operators.__all__, *wg.analytic.__all__)
    assert not [name for name in public_names if f"`{name}" not in text]


def test_the_accuracy_page_lists_every_cause_of_a_warning():
    text = text_of(ROOT / "docs/accuracy.md")
    assert CAUSES
    assert not [cause.__name__ for cause in CAUSES if f"| `{cause.__name__}` |" not in text]
