"""The sheets of a workbook as tables."""

import io
import re
import zipfile
from typing import Any

import pyarrow as pa

from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_SHEET_CELLS
from aggbayes.data.cells.columns import column_of, texts
from aggbayes.data.names import match_names
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.tables.archives import unpacking
from aggbayes.data.tables.header import HEAD_ROWS, find_head
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]+)(\d+)["'][^>]*(?<!/)>""")


def is_workbook(archive: zipfile.ZipFile, source: str) -> bool:
    if not {"xl/workbook.bin", "content.xml"}.isdisjoint(archive.namelist()):
        raise InputError(f"{source} is an xlsb or OpenDocument file. Save it as xlsx or CSV.")
    return "xl/workbook.xml" in archive.namelist()


def check_extent(archive: zipfile.ZipFile, source: str) -> None:
    """One cell in a far corner would make the parser fill the whole rectangle."""
    for name in archive.namelist():
        with unpacking(source):
            content = archive.read(name)
        rows, letters = 0, set()
        for cell in _CELL.finditer(content):
            letters.add(cell[1].upper())
            rows = max(rows, int(cell[2][:12]))
        last = max(letters, key=lambda column: (len(column), column), default=b"")[:8]
        columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(last)))
        if rows * columns > MAX_SHEET_CELLS:
            raise InputError(
                f"A sheet of {source} reaches cell {last.decode()}{rows}, past the limit of "
                f"{MAX_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )


def read_workbook(data: bytes, source: str, label: str, options: ReadOptions) -> list[Table]:
    """Every visible sheet that has rows, or the one named."""
    sheet, header = (options.for_file(name, source) for name in ("sheet", "header_row"))
    sheets = {name: rows for name, rows in _sheets(data, source, sheet).items() if rows}
    tables = []
    for name, rows in sheets.items():
        where = f"{source} (sheet {name!r})" if len(sheets) > 1 else source
        notes = Notes()
        head = find_head([texts(column_of(row)) for row in rows[:HEAD_ROWS]], where, notes, header)
        if body := rows[head.body :]:
            columns = tuple(pa.chunked_array([column_of(c)]) for c in zip(*body, strict=True))
            origin = Origin((Part(where, label, len(body), head.body + 1, sheet=name),))
            headers = head.padded(len(columns))
            tables.append(
                Table(headers, columns, origin, "a workbook", None, head.title, head.units, notes)
            )
    if not tables:
        raise NotThisTable(f"{source} has no rows of data in {listed(sheets) or 'any sheet'}.")
    return tables


def _sheets(data: bytes, source: str, sheet: str | None) -> dict[str, list[list[Any]]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [
            about.name
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
        if sheet is not None:
            names = [book.sheet_names[match_names([sheet], book.sheet_names, "sheet")[0]]]
        return {name: _rows(book.get_sheet_by_name(name)) for name in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the parser is no Exception
        raise InputError(
            f"{source} is a damaged or protected workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _rows(sheet: Any) -> list[list[Any]]:
    """A cell that is merged downwards, as a transformer's name often is, fills all its rows."""
    rows = sheet.to_python(skip_empty_area=False)
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right and top < len(rows) and left < len(rows[top]):
            for row in rows[top + 1 : bottom + 1]:
                row[left] = rows[top][left]
    return rows
