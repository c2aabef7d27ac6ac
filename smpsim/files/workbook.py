"""A grid from a sheet of an xlsx workbook."""

import io
import warnings
from collections.abc import Collection
from datetime import date
from typing import Any

from smpsim.errors import SmpsimError, listing, unknown
from smpsim.files.grid import HEAD, Grid, check_size, from_rows, header_row


def _cell_text(value: object) -> str:
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)


def from_workbook(data: bytes, name: str, expected: Collection[str], sheet: str | None) -> Grid:
    import openpyxl

    def cells(page: Any, last: int | None = None) -> list[list[str]]:
        page.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        return [
            [_cell_text(value) for value in row] for row in page.iter_rows(max_row=last, values_only=True)
        ]

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            heads = {page.title: cells(page, HEAD) for page in book.worksheets}
            hits = {title: header_row(head, expected) for title, head in heads.items() if any(map(any, head))}
            if sheet is None:
                likely = [title for title, (_, count) in hits.items() if count >= min(2, len(expected))]
                likely = likely or list(hits)
                if len(likely) != 1:
                    raise SmpsimError(
                        f"{name} has tables on sheets: {listing(likely) or 'none'}. Choose one with --sheet."
                    )
                sheet = likely[0]
            title = next((title for title in hits if title.casefold() == str(sheet).casefold()), None)
            if title is None:
                raise SmpsimError(f"{name}: {unknown('sheet', sheet, hits)}")
            rows, top = cells(book[title]), hits[title][0]
    except SmpsimError:
        raise
    except Exception:  # openpyxl passes on whatever the zip and XML readers raise
        raise SmpsimError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None
    header = rows[top][: max(i for i, cell in enumerate(rows[top]) if cell) + 1]
    check_size(name, len(rows), len(header))
    return from_rows(enumerate(rows[top + 1 :], top + 2), header, name, "")
