"""The examples in the README and the docs run, and the reference is complete."""

import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import nx_dynhomophily as dh

ROOT = Path(__file__).parents[1]
# A block of code, and the output that the page shows right after it, if any.
EXAMPLE = re.compile(
    r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
PAGES = {
    path.name: EXAMPLE.findall(path.read_text(encoding="utf-8"))
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
DECIMAL = r"-?\d[\d,]*\.\d+"


def agrees(shown, printed):
    """Compare text exactly, but for spaces, `...` and where a search happened to stop.

    A decimal may differ by one in its last digit, and a long one by one in a thousand.
    """
    pattern = ""
    for piece in re.split(rf"(\.\.\.|{DECIMAL}|\s+)", shown.strip()):
        if re.fullmatch(DECIMAL, piece):
            pattern += f"({DECIMAL})"
        elif piece.isspace():
            pattern += r"\s+"
        else:
            pattern += ".*?" if piece == "..." else re.escape(piece)
    match = re.fullmatch(pattern, printed.strip(), re.DOTALL)
    if match is None:
        return False

    for one, other in zip(re.findall(DECIMAL, shown), match.groups(), strict=True):
        last_digit = 10 ** -len(one.split(".")[1])
        expected, found = (float(text.replace(",", "")) for text in (one, other))
        if found != pytest.approx(expected, rel=1e-3, abs=1.01 * last_digit):
            return False
    return True


def test_the_comparison_forgives_only_the_last_digit():
    shown = "rank 5: 0.281 ...\nAIC 79,807.0"
    assert agrees(shown, "rank 5:   0.282 (0.03)\nAIC 79,809.4")
    assert not agrees(shown, "rank 5: 0.283 (0.03)\nAIC 79,807.0")
    assert not agrees(shown, "rank 4: 0.281 (0.03)\nAIC 79,807.0")


@pytest.mark.parametrize("page", [name for name, found in PAGES.items() if found])
def test_examples_print_what_the_page_shows(
    page, tmp_path, monkeypatch, request, capsys
):
    if any("datasets.load_" in code for code, _ in PAGES[page]):
        request.getfixturevalue("real_data")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in PAGES[page]:
        exec(compile(code, page, "exec"), namespace)
        printed = capsys.readouterr().out
        assert bool(printed) == ("print(" in code)
        assert not re.search(r"\bnan\b", printed)
        if shown:
            assert agrees(shown, printed), printed


def test_the_reference_lists_the_public_names():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = [*dh.__all__, *(f"datasets.{name}" for name in dh.datasets.__all__)]
    listed = re.findall(r"^   ([\w.]+)$", text, re.MULTILINE)
    assert sorted([*listed, "datasets"]) == sorted(public)


def test_every_public_docstring_points_to_its_neighbors():
    public = [getattr(dh, name) for name in dh.__all__ if name != "datasets"]
    public += [getattr(dh.datasets, name) for name in dh.datasets.__all__]
    assert [one.__name__ for one in public if "See Also" not in one.__doc__] == []


def test_the_changelog_starts_with_this_version():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    changelog = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    versions = re.findall(r"^## (.+)$", changelog, re.MULTILINE)
    assert versions[0] == settings["project"]["version"]


def test_no_class_name_has_two_meanings():
    sources = (ROOT / "nx_dynhomophily").rglob("*.py")
    text = "\n".join(path.read_text(encoding="utf-8") for path in sources)
    names = Counter(re.findall(r"^ *class _?(\w+)[(:]", text, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
