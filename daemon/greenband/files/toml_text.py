"""Writing TOML, and editing a user's TOML file so that every other character stays as it was.

tomlkit is given one `key = value` at a time. Given a whole file, it gathers tables of the same name together, and puts
a new key below the comment that introduces the next table.
"""

import json
import re
import textwrap
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import tomlkit

from greenband.files.words import printable

KeyPath = tuple[str | int, ...]
"""The way to a value from the top of the file, as in ("signal", 0, "port")."""

_WIDTH = 120
_NEWLINE = re.compile(r"\r\n|\r|\n")
_TOKEN = re.compile(
    r""" "{3}(?:\\.|[^\\])*?"{3,5} | '{3}.*?'{3,5} | "(?:\\.|[^"\\])*" | '[^']*'  # strings
       | \#[^\r\n]* | [\[\]{}=] | \r\n | [\r\n] """,
    re.DOTALL | re.VERBOSE,
)


def value_text(value: Any) -> str:
    """A value on one line. Whole numbers have no decimal point."""
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{_key_text(key)} = {value_text(each)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if isinstance(value, date):
        return str(value)
    return re.sub("[\x7f-\x9f]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(value, ensure_ascii=False))


def comment_text(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _key_text(key: str | int) -> str:
    return str(key) if re.fullmatch(r"[\w-]+", str(key), re.ASCII) else value_text(key)


def lines_of(text: str) -> list[str]:
    """With their endings. Unlike `str.splitlines`, this does not split at characters that a name may hold."""
    return re.findall(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text)


def newline_of(text: str) -> str:
    """The line ending that the text uses most."""
    endings = Counter(_NEWLINE.findall(text))
    return max(endings, key=endings.__getitem__, default="\n")


@dataclass(eq=False)
class _Statement:
    """A heading, a key with its value, a comment or a blank line."""

    source: str
    path: KeyPath = ()  # of the heading or key
    is_heading: bool = False
    edited: tomlkit.TOMLDocument | None = None

    @property
    def text(self) -> str:
        return self.edited.as_string().replace("\n", newline_of(self.source)) if self.edited else self.source


@dataclass(eq=False)
class _Section:
    """A heading with the comments above it, and its keys."""

    path: KeyPath
    statements: list[_Statement] = field(default_factory=list)

    def holder_of(self, path: KeyPath) -> _Statement | None:
        """The key whose value is, or contains, the value at this path."""
        keys = (each for each in self.statements if each.path and not each.is_heading)
        return next((each for each in keys if _starts_with(path, each.path)), None)

    def parsed(self, statement: _Statement, path: KeyPath) -> Any:
        """The part of a statement's value that is at this path, for editing in place."""
        if statement.edited is None:
            statement.edited = tomlkit.parse(_NEWLINE.sub("\n", statement.source))
        return _at(statement.edited, path[len(self.path) :])


class TomlEditor:
    """The text must be valid TOML. `data` is what it means, and follows each edit."""

    def __init__(self, text: str) -> None:
        self._read(text)

    def _read(self, text: str) -> None:
        self.data = tomllib.loads(_NEWLINE.sub("\n", text))
        self._newline = newline_of(text)
        self._is_ended = text.endswith(("\r", "\n"))
        self._sections = _sections(_statements(text if self._is_ended else text + self._newline))
        self._by_path = {section.path: section for section in self._sections}

    @property
    def text(self) -> str:
        text = "".join(statement.text for section in self._sections for statement in section.statements)
        return text if self._is_ended else text.removesuffix(self._newline)

    def get(self, path: KeyPath) -> Any:
        """None if there is no such value."""
        try:
            return _at(self.data, path)
        except LookupError:
            return None

    def set(self, path: KeyPath, value: Any) -> bool:
        """Returns whether anything changed. A table keeps the keys that `value` does not have."""
        old = self.get(path)
        if isinstance(value, Mapping) and old is not None:
            changes = [self.set((*path, key), each) for key, each in value.items()]
            return any(changes)
        if old == value:
            return False
        section = self._section_of(path)
        if not (statement := section.holder_of(path)):
            self._add_key(section, path, value)
        elif old is None and self.get(path[:-1]) is None:
            return self.set(path[:-1], {path[-1]: value})
        else:
            item = tomlkit.value(value_text(value))
            item.trivia.indent = " " if old is None else ""
            section.parsed(statement, path[:-1])[path[-1]] = item
        self._remember(path, value)
        return True

    def append(self, path: KeyPath, table: Mapping[str, Any], comments: Sequence[str]) -> None:
        """Add a table to a list of tables, with comments above it."""
        section, old = self._section_of(path), self.get(path)
        comment_lines = [line for comment in comments for line in comment_text(comment).splitlines()]
        if statement := section.holder_of(path):
            if old is None:
                self.set(path, [])
            tables = section.parsed(statement, path)
            for line in comment_lines:
                tables.add_line(comment=line.removeprefix("# "), indent="  ")
            tables.add_line(tomlkit.value(value_text(table)), indent="  ")
        else:
            self._add_section((*path, len(old or ())), table, comment_lines)
        self._remember(path, [*(old or ()), table])

    def remove(self, paths: Collection[KeyPath]) -> None:
        """Take out keys and tables, all at once, since each removal renumbers the tables that follow it."""
        for path in sorted(paths, key=lambda path: [str(key).zfill(9) for key in path], reverse=True):
            section = self._section_of(path)
            if (statement := section.holder_of(path)) and statement.path != path:
                del section.parsed(statement, path[:-1])[path[-1]]
                continue
            for each in self._sections:
                if _starts_with(each.path, path):
                    each.statements = _general_comments(each.statements)
                each.statements = [kept for kept in each.statements if not _starts_with(kept.path, path)]
        self._read(self.text)

    def remove_comments(self, lines: Collection[str]) -> None:
        for section in self._sections:
            section.statements = [each for each in section.statements if each.source.strip() not in lines]

    def label(self, path: KeyPath, label: str, text: str) -> None:
        """Put a one-line comment above the value at this path, or rewrite the comment that has this label already."""
        start = f"# {printable(label)}: "
        comment = f"{start}{printable(text)}{self._newline}"
        places = [(section, each) for section in self._sections for each in section.statements]
        if old := next((each for _, each in places if each.source.lstrip().startswith(start)), None):
            old.source = comment
            return
        for section, each in places:
            if each.path and (_starts_with(each.path, path) or (not each.is_heading and _starts_with(path, each.path))):
                section.statements.insert(section.statements.index(each), _Statement(comment))
                return

    def _section_of(self, path: KeyPath) -> _Section:
        return next(
            self._by_path[path[:depth]] for depth in reversed(range(len(path))) if path[:depth] in self._by_path
        )

    def _remember(self, path: KeyPath, value: Any) -> None:
        holder: Any = self.data
        for key in path[:-1]:
            holder = holder[key] if isinstance(key, int) else holder.setdefault(key, {})
        holder[path[-1]] = list(value) if isinstance(value, list) else _copied(value)

    def _add_key(self, section: _Section, path: KeyPath, value: Any) -> None:
        """Below the keys that begin with the same word, or else below the section's last."""
        depth = len(section.path)
        keys = [each for each in section.statements if each.path]
        above = ([each for each in keys if _starts_with(each.path, path[: depth + 1])] or keys)[-1]
        indent = above.source.removesuffix(above.source.lstrip(" \t"))
        line = f"{indent}{'.'.join(map(_key_text, path[depth:]))} = {value_text(value)}{self._newline}"
        section.statements.insert(section.statements.index(above) + 1, _Statement(line, path))

    def _add_section(self, path: KeyPath, table: Mapping[str, Any], comment_lines: Sequence[str]) -> None:
        """Below the others of its list, or else below everything in the table that holds the list."""
        lines = ["", *comment_lines, f"[[{'.'.join(_key_text(key) for key in path if isinstance(key, str))}]]"]
        section = _Section(path, [_Statement(line + self._newline) for line in lines])
        section.statements[-1].path, section.statements[-1].is_heading = path, True
        for key, value in table.items():
            line = f"{_key_text(key)} = {_spread(value)}\n".replace("\n", self._newline)
            section.statements.append(_Statement(line, (*path, key)))
        kin = path[:-1] if path[-1] else path[:-2]
        last = next(each for each in reversed(self._sections) if _starts_with(each.path, kin))
        self._sections.insert(self._sections.index(last) + 1, section)
        self._by_path[path] = section


def _general_comments(statements: Sequence[_Statement]) -> list[_Statement]:
    """Those above a heading that a blank line sets apart from it. They speak of more than its table."""
    heading = next((place for place, each in enumerate(statements) if each.is_heading), 0)
    blanks = (place for place in range(heading) if statements[place].source.isspace())
    return list(statements[: max(blanks, default=0)])


def _spread(value: Any) -> str:
    """A list of tables has one on each line."""
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return "[\n" + "".join(f"  {value_text(each)},\n" for each in value) + "]"
    return value_text(value)


def _copied(value: Any) -> Any:
    return {key: _copied(each) for key, each in value.items()} if isinstance(value, Mapping) else value


def _at(data: Any, path: KeyPath) -> Any:
    for key in path:
        data = data[key]
    return data


def _starts_with(path: KeyPath, start: KeyPath) -> bool:
    return path[: len(start)] == start


def _statements(text: str) -> Iterator[_Statement]:
    """A statement ends at the first line ending that is outside every string and bracket."""
    start, depth, key = 0, 0, ""
    table: KeyPath = ()
    lengths: Counter[KeyPath] = Counter()  # of each list of tables, so far
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "=" and not key:
            key = text[start : token.start()]
        elif depth == 0 and _NEWLINE.fullmatch(token[0]):
            source = text[start : token.end()]
            if source.lstrip().startswith("["):
                table = _heading_path(source.strip(), lengths)
                yield _Statement(source, table, is_heading=True)
            else:
                yield _Statement(source, (*table, *_words(f"{key} = 0")) if key else ())
            start, key = token.end(), ""


def _heading_path(heading: str, lengths: Counter[KeyPath]) -> KeyPath:
    """Where a word names a list of tables, the latest of them is meant."""
    words = _words(heading)
    path: KeyPath = ()
    for place, word in enumerate(words, start=1):
        path += (word,)
        if place == len(words) and heading.startswith("[["):
            lengths[path] += 1
        if path in lengths:
            path += (lengths[path] - 1,)
    return path


def _words(statement: str) -> list[str]:
    """The parts of a heading or of a dotted key, without their quotes."""
    words, inside = [], tomllib.loads(statement)
    while isinstance(inside, dict) and inside:
        ((word, inside),) = inside.items()
        words.append(word)
    return words


def _sections(statements: Iterator[_Statement]) -> list[_Section]:
    sections = [_Section(())]
    for statement in statements:
        if statement.is_heading:
            sections.append(_Section(statement.path, _take_introduction(sections[-1].statements)))
        sections[-1].statements.append(statement)
    return sections


def _take_introduction(statements: list[_Statement]) -> list[_Statement]:
    """Remove the comments that introduce the next heading. Those between the last key and a blank line stay."""
    after_keys = max((place + 1 for place, each in enumerate(statements) if each.path), default=0)
    blanks = (place for place in range(after_keys, len(statements)) if statements[place].source.isspace())
    start = next(blanks, after_keys)
    introduction, statements[start:] = statements[start:], []
    return introduction
