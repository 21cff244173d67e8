"""Parses the command line, runs the command, and turns whatever ends it into a message and a code.

Commands import what they run only when they run, so that `ls` never waits for NumPy.
"""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from dsarc.archive.workers import kernel_variant, tune_process
from dsarc.cli import (
    append,
    cat,
    compact,
    filter,
    info,
    ls,
    mount,
    pack,
    repair,
    rm,
    train,
    unpack,
    verify,
)
from dsarc.cli.console import Console
from dsarc.errors import DsarcError, cause, printable, shown, without_secrets

_COMMANDS = (pack, append, unpack, ls, cat, info, verify, repair, rm, compact, mount, train, filter)
_INTERRUPTED = 130

EXIT_CODES = {
    0: "success",
    1: "error",
    2: "wrong usage",
    3: "finished, but files were skipped, or changed while read",
    4: "the archive is damaged, or is not an archive",
    5: "the archive needs a newer dsarc",
    _INTERRUPTED: "interrupted",
}

_EPILOG = """\
examples:
  dsarc pack photos/ -o photos.dsa
  dsarc ls photos.dsa
  dsarc unpack photos.dsa -o restored/

exit codes:
""" + "".join(f"{code:5}  {meaning}\n" for code, meaning in EXIT_CODES.items())


def run() -> NoReturn:
    # dsarc runs its own threads, and idle ones of a maths library would spin beside them.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)
    _fill_closed_streams()
    tune_process()
    code = main(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)  # without waiting for threads whose work is no longer wanted


def main(argv: Sequence[str]) -> int:
    try:
        arguments = _parse(argv)
    except SystemExit as end:
        return int(end.code or 0)
    console = Console(arguments.quiet, arguments.json)
    try:
        code: int = arguments.run(arguments, console)
        sys.stdout.flush()
    except DsarcError as error:
        return console.fail(str(error), error.exit_code)
    except KeyboardInterrupt:
        return console.fail("interrupted", _INTERRUPTED)
    except MemoryError:
        return console.fail("out of memory. Fewer --threads need less.", 1)
    except BrokenPipeError:
        return 1  # the reader has gone, as after `dsarc ls | head`
    except OSError as error:
        name = f"{shown(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
        return console.fail(name + cause(error), 1)
    return code


def _fill_closed_streams() -> None:
    """Otherwise an archive could get a standard stream's descriptor, and messages with it."""
    for name, mode in (("stdin", "r"), ("stdout", "r"), ("stderr", "w")):  # lost output must fail
        if getattr(sys, name) is None:
            fd = os.open(os.devnull, os.O_RDONLY if mode == "r" else os.O_WRONLY)
            setattr(sys, name, open(fd, "r" if name == "stdin" else "w"))  # noqa: SIM115


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """argparse quotes some arguments as they were given."""
        super().error(printable(" ".join(map(without_secrets, message.split(" ")))))


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"dsarc {version('dsarc')} ({kernel_variant()} kernels)")
        parser.exit()


def build_parsers() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    """The program's, and each command's. `python -m tools.manuals` makes `share/` from them."""
    parser = _Parser(
        prog="dsarc",
        description="An archiver for datasets and photo folders that gives every byte back.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        summary = (module.__doc__ or "").strip()
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=summary[:1].lower() + summary[1:].rstrip("."),
            description=summary,
            epilog="examples:\n" + "".join(f"  dsarc {line}\n" for line in module.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.configure(command)
        command.add_argument(
            "-q", "--quiet", action="store_true", help="print only errors and warnings"
        )
        command.set_defaults(run=module.run, json=False)
    return parser, {**commands.choices}


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = build_parsers()
    if argv and (chosen := commands.get(argv[0])):  # flags may then stand between the paths
        return (
            chosen.parse_args(argv[1:]) if "--" in argv else chosen.parse_intermixed_args(argv[1:])
        )
    return parser.parse_args(argv)
