"""Characters that editors and word processors put in place of plain ones."""

_LOOKALIKES = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{LEFT DOUBLE QUOTATION MARK}": '"',
        "\N{RIGHT DOUBLE QUOTATION MARK}": '"',
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,  # the byte-order mark
        "\N{ZERO WIDTH SPACE}": None,
        "\x1a": None,  # the end-of-file mark of DOS
    }
)


def tidy(text: str) -> str:
    """Plain line ends, spaces, quotes and minus signs."""
    return (
        text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .translate(_LOOKALIKES)
    )
