"""Pack files and folders into a new archive."""

import argparse
from contextlib import ExitStack

from dsarc.archive.outcome import counted
from dsarc.cli import flags, ls
from dsarc.cli.console import Console, amount, shrinkage
from dsarc.errors import UsageError, shown

EXAMPLES = (
    "pack photos/ -o photos.dsa",
    "pack images.npy labels.npy --unordered -o train.dsa",
    "pack data/ --exclude '*.tmp' --level fast -o data.dsa",
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="ARCHIVE", help="the archive to write")
    parser.add_argument("-f", "--force", action="store_true", help="replace ARCHIVE if it exists")
    flags.add_inputs(parser)
    flags.add_coding(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    listed, options = flags.listed_paths(arguments), flags.pack_options(arguments)
    if arguments.dry_run:
        from dsarc.archive import inputs

        with ExitStack() as files:
            leave_out = inputs.identities(arguments.output or "")
            sources = inputs.gather(arguments.paths, listed, options, console, leave_out, files)
        ls.print_members([source.member for source in sources], False, console)
        count, size = (
            sum(s.member.has_content for s in sources),
            sum(s.member.size for s in sources),
        )
        console.note(f"would store {counted(count, 'file')}, {amount(size)}")
        return flags.exit_code(arguments, console)
    if not arguments.output:
        raise UsageError("name the archive to write with -o ARCHIVE")

    from dsarc.archive.pack import pack

    done = pack(
        arguments.paths, arguments.output, options, console, listed=listed, force=arguments.force
    )
    line = f"{shown(arguments.output)}: {counted(done.files, 'file')}, "
    line += f"{shrinkage(done.size, done.written)}, {{time}}"
    line += ", verified" if options.verify else ", not verified"
    line += f"; {console.skipped:,} skipped or changed (listed above)" if console.skipped else ""
    fields = {
        "files": done.files,
        "size": done.size,
        "packed": done.written,
        "skipped": console.skipped,
    }
    console.summary(line, {"archive": arguments.output, **fields, "verified": options.verify})
    return flags.exit_code(arguments, console)
