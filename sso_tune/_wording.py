"""Small pieces of the text that summaries and the command line write."""


def printable(text: str) -> str:
    """Escape line breaks and control codes, which a terminal would otherwise obey."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
