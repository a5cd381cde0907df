"""One small file, and the ways in which spreadsheets and editors save it."""

import re

from synchro.towns import corridor

CLEAN = corridor().text().replace("Avenue 2", "Cañón Rd")


def each_line(change):
    return lambda text: "\n".join(map(change, text.split("\n")))


def each_cell(change):
    return each_line(lambda line: ",".join(map(change, line.split(","))))


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "Windows code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "semicolons and decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": each_cell(lambda cell: f'"{cell.replace(".", ",")}"' if "." in cell else cell),
    "padding": each_line(lambda line: line + "," * (400 - line.count(","))),
    "quotes": each_cell(lambda cell: f'"{cell}"'),
    "spaces": each_cell(lambda cell: f" {cell} "),
    "upper case": each_cell(lambda cell: cell if re.search("St$|Avenue|Rd", cell) else cell.upper()),
    "lower case": each_cell(lambda cell: cell if re.search("St$|Avenue|Rd", cell) else cell.lower()),
    "sections reversed": lambda text: "".join(reversed(re.split(r"(?=\[)", text))),
    "stars": lambda text: text.replace(",1320", ",*1320"),
    "thousands": lambda text: text.replace(",1320", ',"1,320"'),
    "no titles": lambda text: re.sub(r"\n\w+ (Data|Settings)\n", "\n", text),
    "a row twice": lambda text: re.sub(r"(\nStart,2,.*)", r"\1\1", text),
    "a description of two lines": lambda text: text.replace("1,0,1320,0,0,", '1,0,1320,0,0,"built\n1999, a, b, c"'),
    "a stray quote": lambda text: text.replace("1,0,1320,0,0,", '1,0,1320,0,0,"12 inch heads'),
    "an unknown section": lambda text: text + "[Detectors]\nRECORDNAME,INTID,A\nStart,1,x\n",
    "no [Nodes]": lambda text: re.sub(r"\[Nodes\][^[]*", "", text),
    "no [Network]": lambda text: re.sub(r"\[Network\][^[]*", "", text),
}
