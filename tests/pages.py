"""Following a page of the manual as a reader would.

`python tests/pages.py` draws the pictures of the README and the tutorials anew.
"""

import ast
import contextlib
import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = sorted((ROOT / "docs").glob("tutorial*.md"))


class Block(NamedTuple):
    language: str
    #: The name under which the reader is to save the block, if any.
    file: str | None
    text: str
    #: The number of lines of the page that come before the text.
    offset: int

    def statements(self):
        return ast.parse("\n" * self.offset + self.text).body


def blocks(page):
    text = page.read_text("utf-8")
    fenced = re.finditer(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```', text, re.S | re.M)
    return [Block(*found.groups(), text.count("\n", 0, found.start(3))) for found in fenced]


def pictures(page):
    """The names of the pictures that the page shows."""
    return re.findall(r"!\[.*?\]\((?:docs/)?images/(.*?)\)", page.read_text("utf-8"))


def follow(page):
    """Do what the page says, in the working folder. Yield each block with what it printed."""
    names = {"__name__": "__main__"}
    for block in blocks(page):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if block.file:
                Path(block.file).write_text(block.text, "utf-8")
            elif block.language == "python":
                exec(compile(ast.Module(block.statements(), []), str(page), "exec"), names)
            elif block.language == "sh" and block.text.startswith("jaxre "):
                command = [sys.executable, "-m", *shlex.split(block.text)]
                print(subprocess.check_output(command, encoding="utf-8"), end="")
        yield block, printed.getvalue()


if __name__ == "__main__":
    for page in ROOT / "README.md", *TUTORIALS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for _, printed in follow(page):
                print(printed, end="")
            for name in pictures(page):
                shutil.copy(name, ROOT / "docs" / "images")
