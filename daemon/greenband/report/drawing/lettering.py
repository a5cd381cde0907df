"""Text in a drawing. Each piece is held to the width that it has in Arial, so it takes the same room in any font."""

import unicodedata

from markupsafe import Markup

from greenband.files.words import printable

_WIDTHS = {  # in hundredths of the font's size; digits and most other letters have the usual width
    23: "ijl'|",
    28: " !,./:;I[\\]ft·",
    34: '()-r`{}"*',
    50: "Jcksvxyz",
    61: "FTZ+<=>",
    67: "&ABEKPSVXY↑↓",
    72: "CDHNRUw",
    78: "GOQ",
    85: "Mm%",
    100: "W@…→",
}
_BY_LETTER = {letter: hundredths for hundredths, letters in _WIDTHS.items() for letter in letters}
_USUAL, _WIDE, _BOLDER = 56, 100, 1.07
_MOST_SQUEEZE = 1.15  # text that is longer than its room by more than this is shortened


def width(text: str, size: float, bold: bool = False) -> float:
    letters = (each for each in unicodedata.normalize("NFD", printable(text)) if not unicodedata.combining(each))
    hundredths = (_WIDE if unicodedata.east_asian_width(x) in "WF" else _BY_LETTER.get(x, _USUAL) for x in letters)
    return sum(hundredths) * size / 100 * (_BOLDER if bold else 1)


def svg_text(
    text: object, x: float, y: float, size: float, *, bold: bool = False, room: float = 1e9, **attributes: object
) -> Markup:
    """A `text` element no wider than `room`. In the name of an attribute, `_` stands for `-`."""
    shown = _shortened(printable(str(text)), size, bold, room * _MOST_SQUEEZE)
    attributes |= {"x": f"{x:.2f}", "y": f"{y:.2f}", "font-size": size} | ({"font-weight": "bold"} if bold else {})
    attributes |= {"textLength": f"{min(width(shown, size, bold), room):.1f}", "lengthAdjust": "spacingAndGlyphs"}
    pairs = (Markup(' {}="{}"').format(name.replace("_", "-"), value) for name, value in attributes.items())
    return Markup("<text{}>{}</text>").format(Markup().join(pairs), shown)


def _shortened(text: str, size: float, bold: bool, room: float) -> str:
    """By whole words, while there are several."""
    shown = text
    while text and width(shown, size, bold) > room:
        text = text.rpartition(" ")[0].rstrip(" &") or text[:-1]
        shown = f"{text}…"
    return shown
