"""The man page, in roff."""

import re
from collections.abc import Iterator

from dsarc.cli.main import EXIT_CODES
from tools.manuals.commands import NOTICE, Argument, Command

_DESCRIPTION = """\
dsarc puts similar images or rows side by side, fits a small predictor to each chunk of them, and
codes only what the predictor misses. Files that it has no model for are compressed by zstd.
Data goes to standard output, and messages to standard error."""

_ENVIRONMENT = {
    "DSARC_SIMD": "chooses slower kernels: portable, avx2 or avx512, or on ARM neon",
    "TMPDIR": "holds streams and sorted rows for a while",
}


def page(program: Command, commands: list[Command]) -> str:
    summary = program.summary[0].lower() + program.summary[1:].rstrip(".")
    lines = [f'.\\" {NOTICE}', '.TH DSARC 1 "" dsarc "User Commands"', ".nh", ".ad l"]
    lines += [".SH NAME", rf"dsarc \- {_text(summary)}"]
    lines += [".SH SYNOPSIS", ".nf", *map(_synopsis, commands), ".fi"]
    lines += [".SH DESCRIPTION", _text(_DESCRIPTION)]
    lines += [".SH OPTIONS", *_arguments(program.options), ".SH COMMANDS"]
    for command in commands:
        options = tuple(option for option in command.options if "--help" not in option.flags)
        lines += [f".SS {command.name}", _synopsis(command), ".PP", _text(command.summary)]
        lines += [*_arguments(command.operands + options), *_examples(command)]
    lines += [".SH EXIT STATUS"]
    for code, meaning in EXIT_CODES.items():
        lines += [".TP", f".B {code}", _text(meaning)]
    lines += [".SH ENVIRONMENT"]
    for name, meaning in _ENVIRONMENT.items():
        lines += [".TP", f".B {name}", _text(meaning)]
    lines += [".SH SEE ALSO", "The full manual is in the folder docs of the source."]
    return "\n".join([*lines, ""])


def _synopsis(command: Command) -> str:
    words = [rf"\fBdsarc {command.name}\fR", r"[\fIOPTION\fR...]"]
    for operand in command.operands:
        word = _value(operand) + "..." * operand.repeats
        words.append(word if operand.required else f"[{word}]")
    words += [f"{_flag(o.flags[0])} {_value(o)}" for o in command.options if o.required]
    return " ".join(words)


def _arguments(arguments: tuple[Argument, ...]) -> Iterator[str]:
    for argument in arguments:
        head = f"{', '.join(map(_flag, argument.flags))} {_value(argument)}"
        yield from (".TP", head.strip(), _text(argument.help))


def _examples(command: Command) -> list[str]:
    return [".PP", "Examples:", ".RS", ".EX", *map(_text, command.examples), ".EE", ".RE"]


def _flag(flag: str) -> str:
    return rf"\fB{_text(flag)}\fR"


def _value(argument: Argument) -> str:
    if argument.choices:
        return "|".join(map(_flag, argument.choices))
    return argument.value and rf"\fI{argument.value}\fR"


def _text(text: str) -> str:
    """Hyphens and quotes stay plain ones, so that examples can be pasted into a shell."""
    for plain, escape in ("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"):
        text = text.replace(plain, escape)
    return re.sub(r"(?m)^\.", r"\\&.", re.sub(r"`(.+?)`", r"\\fB\1\\fR", text))
