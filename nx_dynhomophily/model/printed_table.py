"""A table whose names stay text wherever it is written."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from nx_dynhomophily.display import without_math

# pandas leaves out the last five, which LaTeX's default font prints as other signs.
_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
    }
)
_MARKDOWN = str.maketrans({sign: f"&#{ord(sign)};" for sign in "&<|`$\\\n"})

# What a spreadsheet would compute, if it found it in a CSV file.
_FORMULA = re.compile(r"\s*[-+=@]")
# A negative number stays as printed, with any stars and its error: it can run nothing.
_ESTIMATE = re.compile(r"-[\d,.]+(e[-+]\d+)?\**( \([\d,.]+(e[-+]\d+)?\))?")


class PrintedTable(pd.DataFrame):
    """A DataFrame whose text shows as typed in notebooks and in the files it writes."""

    @property
    def _constructor(self) -> type[PrintedTable]:
        return PrintedTable

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        """Write the table as `DataFrame.to_latex` does, but escaped by default.

        A caption stays LaTeX, except that a bare % is a percent sign. A bare & or # is
        escaped too, outside braces and environments.
        """
        # Without multirow, the table needs no package but booktabs.
        options.setdefault("multirow", False)
        if isinstance(caption := options.get("caption"), str):
            options["caption"] = _caption(caption)
        elif caption is not None:  # a long one and a short one
            options["caption"] = tuple(map(_caption, caption))

        frame = pd.DataFrame(self)
        if options.pop("escape", None) is not False:
            frame = self._escaped(_latex, options)
        return frame.to_latex(buf, escape=False, **options)

    def to_csv(self, path_or_buf: Any = None, *args: Any, **options: Any) -> Any:
        """Write the table as `DataFrame.to_csv` does.

        Text that a spreadsheet would take for a formula gets an apostrophe in front.
        Estimates are written as printed. A spreadsheet may compute ``-0.5* (0.2)`` as a
        product, so give it the file of `to_excel` instead.
        """
        for name in "header", "index_label":
            if pd.api.types.is_list_like(options.get(name)):
                options[name] = list(map(_csv, options[name]))
        return self._escaped(_csv, options).to_csv(path_or_buf, *args, **options)

    def to_markdown(self, buf: Any = None, **options: Any) -> Any:
        """Write the table as `DataFrame.to_markdown` does, with markup as entities."""
        frame = pd.DataFrame(self)
        if options.get("tablefmt", "pipe") in ("pipe", "github"):
            frame = self._escaped(_markdown, options)
        return frame.to_markdown(buf, **options)

    def to_excel(  # type: ignore[misc]
        self, excel_writer: Any, sheet_name: str = "Sheet1", *args: Any, **options: Any
    ) -> None:
        """Write the table as `DataFrame.to_excel` does, storing text as text."""
        if not isinstance(excel_writer, pd.ExcelWriter):
            names = {"engine", "storage_options", "engine_kwargs"} & options.keys()
            settings = {name: options.pop(name) for name in names}
            with pd.ExcelWriter(excel_writer, **settings) as writer:
                self.to_excel(writer, sheet_name, *args, **options)
            return

        def write() -> None:
            pd.DataFrame(self).to_excel(
                excel_writer, *args, sheet_name=sheet_name, **options
            )

        if excel_writer.engine == "openpyxl":
            _write_text_by_openpyxl(excel_writer.book, write)
        elif excel_writer.engine == "xlsxwriter":
            _write_text_by_xlsxwriter(excel_writer.book, sheet_name, write)
        else:
            write()

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return None if html is None else without_math(html)

    def _escaped(
        self, escape: Callable[[Any], Any], options: dict[str, Any]
    ) -> pd.DataFrame:
        """Escape cells and labels, and also the options that name columns."""
        frame = pd.DataFrame(self).copy()
        for k, dtype in enumerate(frame.dtypes):
            if not pd.api.types.is_numeric_dtype(dtype):
                frame.isetitem(k, frame.iloc[:, k].map(escape).array)
        frame = frame.rename(index=escape, columns=escape)
        frame.index.names = list(map(escape, frame.index.names))
        frame.columns.names = list(map(escape, frame.columns.names))

        if options.get("columns") is not None:
            options["columns"] = list(map(escape, options["columns"]))
        if isinstance(formatters := options.get("formatters"), dict):
            options["formatters"] = {
                escape(name) if name in self else name: formatter
                for name, formatter in formatters.items()
            }
        return frame


def _latex(value: Any) -> Any:
    if not isinstance(value, str | tuple):
        return value
    # Two hyphens would make a dash, and after a row's \\, a [ or * is its argument.
    return re.sub(r"^(?=\s*[\[*])|(?<=-)(?=-)", "{}", str(value).translate(_LATEX))


def _caption(caption: str) -> str:
    """Escape the bare signs that LaTeX would reject, or take for a comment."""
    written = []
    depth = 0
    # Backslashes are matched with what follows them, so \% stays and \\% does not.
    for token in re.findall(r"\\[a-zA-Z]+|\\.|.", caption, re.DOTALL):
        if token in ("{", r"\begin"):
            depth += 1
        elif token in ("}", r"\end"):
            depth -= 1

        # Further in, & and # can be valid, as in a \url, a \cite or a matrix.
        is_bare = token == "%" or (token in ("&", "#") and depth == 0)
        written.append("\\" + token if is_bare else token)
    return "".join(written)


def _csv(value: Any) -> Any:
    if not isinstance(value, str) or _ESTIMATE.fullmatch(value):
        return value
    return f"'{value}" if _FORMULA.match(value) else value


def _markdown(value: Any) -> Any:
    return value.translate(_MARKDOWN) if isinstance(value, str) else value


def _write_text_by_openpyxl(book: Any, write: Callable[[], None]) -> None:
    """Turn the new formulas and errors back into text, and leave the user's alone."""

    def computed() -> dict[tuple[Any, str, str], Any]:
        cells = (cell for sheet in book.worksheets for row in sheet for cell in row)
        return {
            (cell.parent, cell.coordinate, cell.value): cell
            for cell in cells
            if cell.data_type in ("f", "e")
        }

    earlier = computed()
    write()
    for key, cell in computed().items():
        if key not in earlier:
            cell.data_type = "s"
            cell.quotePrefix = True  # so that it stays text when it is edited


def _write_text_by_xlsxwriter(book: Any, name: str, write: Callable[[], None]) -> None:
    """Have the sheet store text as it is, and look for no formula or link in it."""

    def as_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
        return sheet.write_string(row, column, text, *style) if text else None

    sheet = book.get_worksheet_by_name(name) or book.add_worksheet(name)
    handlers = dict(sheet.write_handlers)
    sheet.add_write_handler(str, as_text)
    try:
        write()
    finally:
        sheet.write_handlers = handlers
