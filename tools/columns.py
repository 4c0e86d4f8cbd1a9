"""Plain-text tables, which read as well in a log or a pipe as on a terminal."""

from collections.abc import Container, Sequence


def printable(text: str) -> str:
    """Text that cannot steer the terminal, whoever wrote it."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def columns(rows: Sequence[Sequence[str]], right: Container[int] = ()) -> str:
    """Rows in aligned columns. Those numbered in `right` are aligned to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if index in right else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )
