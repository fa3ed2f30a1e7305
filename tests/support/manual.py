"""Finds the commands in the Markdown pages, and what is to become of each. CONTRIBUTING.md gives the rules."""

import re
from fnmatch import fnmatchcase
from functools import cache
from typing import NamedTuple

from support.command import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SHELLS = ("sh", "console", "bash", "shell")
DATA = ("text", "toml", "json", "yaml", "ini", "mermaid", "promql")
_PIECE = re.compile(
    r"^(?:<!-- (?P<mark>not run|run by): (?P<note>[^\n]+?) -->\n)?"
    r"(?:```(?P<language>\w*)\n(?P<code>.*?)^```$|(?P<prose>(?:(?!```|<!--)[^\n]+(?:\n|\Z))+))",
    re.DOTALL | re.MULTILINE,
)
_PROGRAM = re.compile(
    r"(\.venv/bin/)?((nashflock|make|python3?|pytest|pip|uv|docker|kubectl|ray|prometheus) |\.ci/run$)"
)
_PLACEHOLDER = re.compile(r"(?<![\w.-])[A-Z]+(?![\w=])|\.\.\.")


class Example(NamedTuple):
    # "shell", "python", or the language of a block of data.
    kind: str
    text: str
    # "run", "not run", "run by", "placeholder", "listed" or "CI". A block of data is "run" by saving it.
    fate: str
    note: str = ""


def named_file(text):
    found = re.match(r"# ([\w-]+\.\w+)\n", text)
    return found and found[1]


@cache
def listed_patterns():
    table = (ROOT / "CONTRIBUTING.md").read_text().partition("### Commands that the tests do not run")[2]
    return [
        pattern for cell in re.findall(r"^\| (`.+?`) \|", table, re.MULTILINE) for pattern in cell[1:-1].split("`, `")
    ]


def _fate(command, in_prose):
    if command in [".ci/run", *(ROOT / ".ci/run").read_text().splitlines()]:
        return "CI"
    if any(fnmatchcase(command, pattern) for pattern in listed_patterns()):
        return "listed"
    is_name = in_prose and re.fullmatch(r"nashflock (?!games|settings)\w+", command)
    return "placeholder" if is_name or _PLACEHOLDER.search(command) else "run"


def examples(text):
    """In the page's order."""
    for piece in _PIECE.finditer(text):
        mark, note, language, code = piece["mark"], piece["note"] or "", piece["language"], piece["code"]
        if code is None:
            spans = (" ".join(span.split()) for span in re.findall(r"`([^`]+)`", piece["prose"]))
            commands = filter(_PROGRAM.match, spans)
        elif language in SHELLS:
            lines = (re.sub(r"(^|\s)#.*|^\$ ", "", line).strip() for line in code.replace("\\\n", " ").splitlines())
            commands = filter(None, lines)
        else:
            if language not in DATA or named_file(code):
                yield Example(language, code, mark or "run", note)
            continue
        for command in commands:
            command = command.removeprefix(".venv/bin/")
            yield Example("shell", command, mark or _fate(command, in_prose=code is None), note)
