"""Characters that editors and word processors put in place of plain ones."""

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {"\u201c": '"', "\u201d": '"', "\ufeff": None, "\u200b": None, "\x1a": None}
)


def tidy(text: str) -> str:
    """Plain line ends, spaces, quotes and minus signs."""
    return (
        text.replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .translate(_LOOKALIKES)
    )
