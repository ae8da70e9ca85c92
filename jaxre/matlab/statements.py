"""Cut MATLAB text into statements, and nest those in their `if`, `for` and other blocks."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxre.matlab.limits import DEEPEST_NESTING, TOO_DEEP
from jaxre.matlab.literals import JOINED, STRING
from jaxre.matlab.source import Place, Source


class Native(NamedTuple):
    """A MATLAB statement. If it starts with a keyword, `text` is what follows that.

    Its result is `shown` unless it ends with a semicolon.
    """

    keyword: str
    text: str
    place: Place
    shown: bool = False


@dataclass
class Block:
    """`if`, `for`, `while`, `switch` or `try`: each head, with the statements under it.

    In a .mod file, those may be Dynare's statements too.
    """

    branches: list[tuple[Native, list[Any]]]
    #: Only a function may go without its `end`.
    closed: bool = False


_OPENS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CONTINUES = {"elseif": "if", "else": "if", "case": "switch", "otherwise": "switch", "catch": "try"}
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
_KEYWORD = re.compile(rf"({'|'.join((*_OPENS, *_CONTINUES, *_ENDS))}|break|continue|return)\b")
# A line is read in these parts. Lines of comment after three dots do not end the statement.
_PART = re.compile(
    rf"{STRING}|(?P<dots>\.\.\.[^\n]*\n?(?:[ \t]*[%#][^\n]*\n)*)"
    r"|(?P<comment>(?://|[%#])[^\n]*|/\*.*?(?:\*/|\Z))|(?:[\w \t+-]|\.(?!\.\.))++|.",
    re.DOTALL,
)
_BLOCK_COMMENT = re.compile(r"^[ \t]*%([{}])[ \t]*$", re.MULTILINE)


def parse_matlab(source: Source) -> list[Any]:
    """The statements of a script."""
    flat, offset = list[Any](), 0
    while offset < len(source.text):
        offset = read_line(source, offset, flat)
    return nested(flat)


def read_line(source: Source, offset: int, found: list[Any]) -> int:
    """Add the statements of one line, which brackets or dots may continue, and return its end."""
    text, parts, start = source.text, list[str](), offset
    brackets: list[tuple[str, int]] = []
    while match := _PART.match(text, offset):
        part, offset = match[0], match.end()
        if match["comment"] or match["dots"]:
            if part.rstrip() == "%{":
                offset = _after_block_comment(text, match.start()) or offset
            part = " " + JOINED * text.count("\n", match.start(), offset)
        elif part in ("(", "[", "{"):
            brackets.append((part, match.start()))
        elif part in (")", "]", "}") and brackets:
            brackets.pop()
        elif part == "\n" and brackets and brackets[-1][0] == "(":
            break  # Only a matrix or a cell may run over lines without three dots.
        elif part in (";", ",", "\n") and not brackets:
            _add_native("".join(parts), source, start, found, shown=part != ";")
            if part == "\n":
                return offset
            parts, start = [], offset
            continue
        parts.append(part)
    if brackets:
        bracket, opened = brackets[-1]
        problem = "is nested too deeply" if len(brackets) > DEEPEST_NESTING else "is not closed"
        raise source.place(opened).error(f"This '{bracket}' {problem}.")
    _add_native("".join(parts), source, start, found, shown=True)
    return offset


def _after_block_comment(text: str, start: int) -> int | None:
    """The end of the comment that `%{` opens here, or None if it is not alone on its line."""
    depth = 0
    for mark in _BLOCK_COMMENT.finditer(text, text.rfind("\n", 0, start) + 1):
        if not depth and mark.start() > start:
            return None
        depth += 1 if mark[1] == "{" else -1
        if not depth:
            return mark.end()
    return len(text) if depth else None


def _add_native(text: str, source: Source, start: int, found: list[Any], shown: bool) -> None:
    place, text = source.place(start + len(text) - len(text.lstrip())), text.strip()
    while (match := _KEYWORD.match(text)) and match[1] in ("else", "try", "otherwise"):
        found.append(Native(match[1], "", place))
        text = text[match.end() :].lstrip()
    if text == "arguments":
        found.append(Native(text, "", place))
    elif text:
        keyword = match[1] if match else ""
        found.append(Native(keyword, text[len(keyword) :].strip(), place, shown))


def nested(flat: list[Any]) -> list[Any]:
    """The statements, with those between a keyword and its `end` put into a `Block`."""
    top: list[Any] = []
    blocks: list[Block] = []
    for item in flat:
        body = blocks[-1].branches[-1][1] if blocks else top
        if not isinstance(item, Native) or item.keyword in ("", "break", "continue", "return"):
            body.append(item)
        elif item.keyword in (*_OPENS, "arguments"):
            if len(blocks) >= DEEPEST_NESTING:
                raise item.place.error(TOO_DEEP)
            blocks.append(Block([(item, [])]))
            body.append(blocks[-1])
        elif item.keyword in _ENDS:
            if blocks:
                blocks.pop().closed = True
            elif item is not flat[-1]:
                raise item.place.error("This 'end' closes nothing.")
        elif blocks and blocks[-1].branches[0][0].keyword == _CONTINUES[item.keyword]:
            blocks[-1].branches.append((item, []))
        else:
            raise item.place.error(f"This '{item.keyword}' has no '{_CONTINUES[item.keyword]}'.")
    for head in (block.branches[0][0] for block in blocks):
        if head.keyword != "function":
            raise head.place.error(f"This '{head.keyword}' has no 'end'.")
    return top
