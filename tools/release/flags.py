"""Every command with its flags and operands, read from `--help` as a user would read them."""

import re
from typing import Any

from tools.release.command import Run

_OPTION = re.compile(r"^  (-\S+(?: \S+)*)", re.MULTILINE)
"""An option's spellings and value, which end where two spaces or a new line start its help."""
_COMMAND = re.compile(r"^    ([a-z][\w-]*)", re.MULTILINE)
_OPERAND = re.compile(r"\[\w+ \.\.\.\]|\[\w+\]|\b([A-Z]+)(?: \[\1 \.\.\.\])?")


def describe(run: Run) -> dict[str, Any]:
    program = run("--help").out.decode()
    listed = program.partition("\ncommands:\n")[2].partition("\n\n")[0]
    helps = {"dsarc": program}
    helps |= {name: run(name, "--help").out.decode() for name in _COMMAND.findall(listed)}
    return {
        "flags": {name: flags(text) for name, text in helps.items()},
        "operands": {name: operands(text) for name, text in helps.items()},
    }


def flags(help_text: str) -> dict[str, dict[str, Any]]:
    """Gives each spelling an entry. `means` is the last spelling, which is the long one."""
    found: dict[str, dict[str, Any]] = {}
    required = _usage(help_text)
    while (shorter := re.sub(r"\[[^][]*\]", "", required)) != required:
        required = shorter
    for option in _OPTION.findall(help_text):
        spellings = [spelling.partition(" ")[0] for spelling in option.split(", ")]
        value = option.split(", ")[-1].partition(" ")[2]
        flag = {
            "means": spellings[-1],
            "values": _count(value) if value else "0",
            "choices": value.strip("{}").split(",") if value.startswith("{") else None,
            "required": any(spelling in required.split() for spelling in spellings),
        }
        found |= dict.fromkeys(spellings, flag)
    return found


def operands(help_text: str) -> list[str]:
    """How many arguments each operand takes: `1`, `?`, `*` or `+`, as in argparse."""
    usage = _usage(help_text)
    for option in sorted(_OPTION.findall(help_text), key=len, reverse=True):
        first, value = option.split()[0].rstrip(","), option.split(", ")[-1].partition(" ")[2]
        usage = usage.replace(f"{first} {value}", first) if value else usage
    return [_count(operand[0]) for operand in _OPERAND.finditer(usage)]


def _usage(help_text: str) -> str:
    return " ".join(help_text.partition("\n\n")[0].split())


def _count(shown: str) -> str:
    if shown.startswith("["):
        return "*" if "..." in shown else "?"
    return "+" if "..." in shown else str(len(shown.split()))
