"""docs/architecture.md names files and classes that exist, and the package keeps the rules that it states."""

import ast
import re
from collections import Counter

from tests.support import ROOT

PACKAGE = ROOT / "wavegpu"
NAMED = re.findall(r"`([^`\n]+)`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))


def classes():
    """Return the name of every class that a module of the package defines."""
    modules = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    return [node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef)]


def test_the_files_that_the_page_names_exist():
    paths = [name for name in NAMED if re.fullmatch(r"[\w/]+(/|\.py|\.h|\.h5)", name) and name != "output/"]
    assert len(paths) > 80
    assert not [path for path in paths if not ((ROOT / path).exists() or any(PACKAGE.rglob(path.rstrip("/"))))]


def test_the_classes_that_the_page_names_exist():
    in_kernels = {"Value", "Zone", "Rows"}
    assert {name for name in NAMED if re.fullmatch(r"([A-Z][a-z]+)+", name)} - in_kernels <= set(classes())


def test_no_two_classes_have_one_name():
    assert not [name for name, count in Counter(classes()).items() if count > 1]
