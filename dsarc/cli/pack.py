"""Pack files and folders into a new archive."""

import argparse
from contextlib import ExitStack
from typing import TYPE_CHECKING

import dsarc
from dsarc.archive.outcome import counted
from dsarc.cli import flags, ls
from dsarc.cli.console import Console, amount, shrinkage
from dsarc.errors import UsageError, shown

if TYPE_CHECKING:
    from dsarc.archive.commands.pack import Packed

EXAMPLES = (
    "pack photos/ -o photos.dsa",
    "pack images.npy labels.npy --unordered -o train.dsa",
    "pack data/ --exclude '*.tmp' --parity 5 -o data.dsa",
    "pack - -o - < photos.tar > photos.dsa",
)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="ARCHIVE", help="the file or URL to write; - is standard output")
    add("-f", "--force", action="store_true", help="replace ARCHIVE if it exists")
    add("--resume", action="store_true", help="continue an interrupted pack from ARCHIVE.partial")
    flags.add_packing(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    if arguments.dry_run:
        return dry_run(arguments, console, arguments.output or "", appending=False)
    listed = flags.listed_paths(arguments)
    if not (name := arguments.output):
        raise UsageError("name the archive to write with -o ARCHIVE")
    done = dsarc.pack(
        arguments.paths,
        name,
        force=arguments.force,
        resume=arguments.resume,
        files_from=listed,
        ignore_failed_read=True,  # the summary comes first, and then the exit code
        reporter=console,
        **flags.options(arguments),
    )
    line = f"{'standard output' if name == '-' else shown(name)}: {counted(done.files, 'file')}, "
    sum_up(
        console,
        name,
        f"{line}{shrinkage(done.size, done.written)}, {{time}}, {checked(arguments)}",
        done,
    )
    return flags.exit_code(arguments, console)


def dry_run(arguments: argparse.Namespace, console: Console, archive: str, appending: bool) -> int:
    from dsarc.archive.commands.append import preview
    from dsarc.archive.packing import inputs

    paths, listed = arguments.paths, flags.listed_paths(arguments)
    options = flags.pack_options(arguments)
    if appending:
        compare = arguments.compare
        sources = preview(archive, paths, options, console, listed=listed, compare=compare)
    else:
        with ExitStack() as files:
            sources = inputs.gather(paths, listed, options, console, archive, files)
    members = [source.member for source in sources]
    ls.print_members(members, False, console)
    count, size = sum(m.has_content for m in members), sum(m.size for m in members)
    console.note(f"would read {counted(count, 'file')}, {amount(size)}")
    return flags.exit_code(arguments, console)


def checked(arguments: argparse.Namespace) -> str:
    return "not verified" if arguments.no_verify else "verified"


def changes(done: "Packed") -> dict[str, int]:
    counts = {"added": done.added, "replaced": done.replaced, "removed": done.removed}
    return counts | {"updated": done.updated}


def sum_up(console: Console, archive: str, line: str, done: "Packed", **more: int) -> None:
    line += f"; {console.skipped:,} skipped or changed (listed above)" if console.skipped else ""
    fields = {"files": done.files, "size": done.size, "packed": done.written}
    fields |= {"generation": done.generation, "skipped": console.skipped}
    fields |= changes(done) | more
    console.summary(line, {"archive": archive, **fields}, data_on_stdout=archive == "-")
