"""The examples in the README and the docs run, and the reference is complete."""

import re
from pathlib import Path

import pytest

import nx_dynhomophily as dh

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = {
    path.name: "".join(EXAMPLE.findall(path.read_text(encoding="utf-8")))
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("page", [name for name, code in PAGES.items() if code])
def test_examples_run(page, tmp_path, monkeypatch, request):
    if "datasets.load_" in PAGES[page]:
        request.getfixturevalue("real_data")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    exec(compile(PAGES[page], page, "exec"), namespace)
    assert namespace["dh"] is dh


def test_the_reference_lists_the_public_names():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = [*dh.__all__, *(f"datasets.{name}" for name in dh.datasets.__all__)]
    listed = re.findall(r"^   ([\w.]+)$", text, re.MULTILINE)
    assert sorted([*listed, "datasets"]) == sorted(public)
