"""What the parser knows of each command, as plain data."""

import argparse
from dataclasses import dataclass

from dsarc.cli.main import build_parsers

NOTICE = "Made by `python -m tools.manuals`. Change dsarc/cli/, not this file."


@dataclass(frozen=True)
class Argument:
    flags: tuple[str, ...]
    """Empty for an operand."""
    value: str
    """The name of what it takes. Empty for a switch."""
    choices: tuple[str, ...]
    help: str
    required: bool
    repeats: bool

    @property
    def takes_files(self) -> bool:
        return self.value in ("ARCHIVE", "FILE", "MODEL", "OUT", "PATH")

    @property
    def takes_folders(self) -> bool:
        return self.value == "DIR"


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    examples: tuple[str, ...]
    options: tuple[Argument, ...]
    operands: tuple[Argument, ...]

    @property
    def flags(self) -> list[str]:
        return [flag for option in self.options for flag in option.flags]


def read_commands() -> tuple[Command, list[Command]]:
    """The program itself, and its commands."""
    program, commands = build_parsers()
    return _command(program), [*map(_command, commands.values())]


def _command(parser: argparse.ArgumentParser) -> Command:
    arguments = [_argument(a) for a in parser._actions if a.nargs != argparse.PARSER]
    examples = (parser.epilog or "").partition("\n\n")[0].splitlines()[1:]
    return Command(
        name=parser.prog.split()[-1],
        summary=parser.description or "",
        examples=tuple(line.strip() for line in examples),
        options=tuple(argument for argument in arguments if argument.flags),
        operands=tuple(argument for argument in arguments if not argument.flags),
    )


def _argument(action: argparse.Action) -> Argument:
    return Argument(
        flags=tuple(action.option_strings),
        value="" if action.nargs == 0 else str(action.metavar or action.dest.upper()),
        choices=tuple(action.choices or ()),
        help=action.help or "",
        required=action.required and action.nargs != "*",
        repeats=action.nargs in ("*", "+") or isinstance(action, argparse._AppendAction),
    )
