"""Values as text for people, on the terminal and on the status page."""


def printable(text: str) -> str:
    """With control characters spelt out, so that users' text cannot drive the terminal or reorder a page."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def span(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"
