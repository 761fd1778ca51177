"""Names stay text in every file that a table writes."""

import csv
import io

import pandas as pd
import pytest
from networks import small_data

import nx_dynhomophily as dh
from nx_dynhomophily.model.printed_table import PrintedTable

NAMES = ["=cmd()", "+1+1", "-2+3", "@SUM(A1)", "\t=1+1", "{=1+1}", "#N/A", "a|<b>"]


@pytest.fixture(scope="module")
def models():
    graphs = small_data()
    model = dh.fit(graphs, [dh.relation(graphs[0], "=term()"), "team"], rank=0)
    return dict.fromkeys(NAMES, model)


def test_csv_has_no_formula_and_keeps_its_numbers(models):
    model = models["=cmd()"]
    header, *rows = csv.reader(io.StringIO(dh.coefficient_table(models).to_csv()))
    assert header[2:] == [f"'{name}" for name in NAMES[:5]] + NAMES[5:]
    assert rows[0][:2] == ["formation", "'=term()"]

    read = pd.read_csv(io.StringIO(model.table().to_csv(index=False)))
    assert list(read["term"]) == ["'=term()", "same(team)"] * 2
    assert read["estimate"].to_numpy() == pytest.approx(model.table()["estimate"])


def test_csv_writes_estimates_as_printed_and_marks_what_only_starts_like_one():
    safe = ["-0.5", "-1,234.5", "-0.5 (0.1)", "-0.5** (0.1)", "-5.0e-09*** (1.0e-09)"]
    safe += ["-0.5*", "-0.689* (0.294)"]
    table = PrintedTable({"=a": [*safe, "-0.5* (0.2)+cmd()"], "b": 1})
    written = table.to_csv(index=False, columns=["=a"])
    cells = [cell for [cell] in csv.reader(io.StringIO(written))]
    assert cells == ["'=a", *safe, "'-0.5* (0.2)+cmd()"]


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_excel_stores_names_as_text_and_keeps_other_formulas(models, engine, tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    pytest.importorskip(engine)
    table = dh.coefficient_table(models)
    table.to_excel(tmp_path / "alone.xlsx", engine=engine)
    with pd.ExcelWriter(tmp_path / "shared.xlsx", engine=engine) as writer:
        pd.DataFrame(["=1+1"]).to_excel(writer, startrow=30)
        table.to_excel(writer)
        pd.DataFrame(["=2+2"]).to_excel(writer, startrow=40)

    for name, formulas in ("alone", []), ("shared", ["=1+1", "=2+2"]):
        sheet = openpyxl.load_workbook(tmp_path / f"{name}.xlsx").active
        cells = [cell for row in sheet for cell in row]
        assert [c.value for c in cells if c.data_type in ("f", "e")] == formulas
        assert {*NAMES, "=term()"} <= {cell.value for cell in cells}


def test_markdown_keeps_its_columns_and_has_no_tags(models):
    pytest.importorskip("tabulate")
    lines = dh.coefficient_table(models).to_markdown().splitlines()
    assert {line.count("|") for line in lines} == {len(NAMES) + 2}
    assert "a&#124;&#60;b>" in lines[0]


@pytest.mark.parametrize(
    ("caption", "written"),
    [
        ("50% of ties", r"\caption{50\% of ties}"),
        (r"50\% of $\beta_0$", r"\caption{50\% of $\beta_0$}"),
        (r"a\\% b", r"\caption{a\\\% b}"),
        ("Selection & influence, #2", r"\caption{Selection \& influence, \#2}"),
        (r"A \& B \#2", r"\caption{A \& B \#2}"),
        (r"\url{a?b&c#d} & \{e & f", r"\caption{\url{a?b&c#d} \& \{e \& f}"),
        (r"\begin{x}a & b\end{x} & c", r"\caption{\begin{x}a & b\end{x} \& c}"),
        (("5% long", "5%"), r"\caption[5\%]{5\% long}"),
    ],
)
def test_a_caption_stays_latex_but_for_bare_signs(models, caption, written):
    assert written in dh.coefficient_table(models).to_latex(caption=caption)
