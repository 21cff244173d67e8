"""The arguments that several commands share."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dsarc.archive.options import PackOptions
from dsarc.cli.console import Console
from dsarc.errors import UsageError

if TYPE_CHECKING:
    from dsarc.archive.api import Options
    from dsarc.archive.reading.catalog import Catalog

SKIPPED = 3


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def percent(text: str) -> int:
    if not text.removesuffix("%").isdecimal() or int(text.removesuffix("%")) > 100:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 100")
    return int(text.removesuffix("%"))


def named_file(text: str) -> str:
    if text == "-":
        raise argparse.ArgumentTypeError("this needs a file, not a pipe")
    return text


def add_archive(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", help="a file or URL; - is standard input")


def add_archive_to_change(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive", metavar="ARCHIVE", type=named_file, help="the archive to change")


def add_members(parser: argparse.ArgumentParser, count: str) -> None:
    parser.add_argument(
        "members", metavar="MEMBER", nargs=count, default=[], help="a path, a folder or a glob"
    )


def add_generation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--generation", type=positive, metavar="N", help="read an earlier state; the first is 1"
    )


def add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--threads", type=positive, metavar="N", help="default: the cores that dsarc may use"
    )


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on a Dask cluster that shares the storage"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def add_effort(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--level", choices=["fast", "default", "best"], default="default", help="speed against size"
    )
    add("--no-reorder", action="store_true", help="skip the similarity order")
    add_threads(parser)


def add_coding(parser: argparse.ArgumentParser) -> None:
    add_effort(parser)
    add = parser.add_argument
    add("--parity", type=percent, metavar="PERCENT", help="add this much data for `repair`")
    add("--no-verify", action="store_true", help="do not decode and compare what is written")


def add_output(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar=name, required=True, type=named_file, help=meaning)
    add("-f", "--force", action="store_true", help=f"replace {name} if it exists")


def add_packing(parser: argparse.ArgumentParser) -> None:
    """What `pack` and `append` share."""
    add_paths(parser, "a file or folder, stored from its last component")
    add = parser.add_argument
    add("--into", metavar="FOLDER", help="store each PATH under this folder of the archive")
    add(
        "--pixels",
        action="store_true",
        help="images may come back in other bytes, with the same pixels and metadata",
    )
    add(
        "--unordered",
        action="store_true",
        help="the rows of tables and arrays may come back in another order, with their labels",
    )
    add(
        "--no-metadata",
        action="store_true",
        help="keep only names, contents, links and the execute bit",
    )
    add("--dry-run", action="store_true", help="list what would be stored, and write nothing")
    add_coding(parser)
    add("--model", type=named_file, help="use the nets that `dsarc train` wrote, and fit none")
    add_scheduler(parser)
    add_json(parser)


def add_paths(parser: argparse.ArgumentParser, meaning: str) -> None:
    add = parser.add_argument
    add(
        "paths",
        metavar="PATH",
        nargs="*",
        default=[],
        help=f"{meaning}; - reads a tar stream",
    )
    add(
        "--exclude",
        metavar="GLOB",
        action="append",
        default=[],
        help="leave out what matches; may be repeated",
    )
    add(
        "--exclude-caches",
        action="store_true",
        help="leave out what is in folders that have a CACHEDIR.TAG",
    )
    add_reach(parser)
    add(
        "--files-from",
        metavar="FILE",
        help="take paths from FILE (- for standard input), one a line or NUL-separated",
    )
    add(
        "--ignore-failed-read",
        action="store_true",
        help="exit 0, not 3, if files are skipped or change",
    )


def add_reach(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--dereference", action="store_true", help="take what symbolic links point at")
    add("--one-file-system", action="store_true", help="do not enter other mounts below a path")


def pack_options(arguments: argparse.Namespace) -> PackOptions:
    from dsarc.archive import api

    return api.pack_options(options(arguments))


def options(arguments: argparse.Namespace) -> "Options":
    from dsarc.archive.api import Options

    given = vars(arguments)
    return Options(
        level=arguments.level,
        reorder=not arguments.no_reorder,
        verify=not arguments.no_verify,
        threads=arguments.threads,
        scheduler=given.get("scheduler"),
        parity=arguments.parity,
        pixels=given.get("pixels", False),
        unordered=given.get("unordered", False),
        metadata=not given.get("no_metadata"),
        exclude=tuple(given.get("exclude", ())),
        exclude_caches=given.get("exclude_caches", False),
        dereference=given.get("dereference", False),
        one_file_system=given.get("one_file_system", False),
        into=given.get("into"),
        model=given.get("model"),
    )


def listed_paths(arguments: argparse.Namespace, purpose: str = "pack") -> list[str]:
    if arguments.files_from is None:
        if not arguments.paths:
            raise UsageError(f"nothing to {purpose}. Name a PATH, or use --files-from.")
        return []
    if arguments.files_from == "-":
        if "-" in arguments.paths:
            raise UsageError("standard input cannot be both a tar stream and a list of files")
        data = sys.stdin.buffer.read()
    else:
        with open(arguments.files_from, "rb") as file:
            data = file.read()
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", "replace").encode()
    lines = data.split(b"\0") if b"\0" in data else data.removeprefix(b"\xef\xbb\xbf").splitlines()
    return [os.fsdecode(line) for line in lines if line]


def exit_code(arguments: argparse.Namespace, console: Console) -> int:
    return SKIPPED if console.skipped and not arguments.ignore_failed_read else 0


@contextmanager
def opened(
    arguments: argparse.Namespace, console: Console, salvaging: bool = False
) -> Iterator["Catalog"]:
    """A command that is `salvaging` also takes what it can from a torn tail."""
    from dsarc.archive.reading.opening import open_catalog

    with open_catalog(arguments.archive, arguments.generation) as catalog:
        if salvaging and catalog.has_torn_tail:
            from dsarc.archive.reading.salvage import with_tail

            catalog = with_tail(catalog, console)
        catalog.report_oddities(console)
        yield catalog
