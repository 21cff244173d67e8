"""Rewrite an archive as a fresh pack of its live members, dropping its earlier generations."""

import argparse
from dataclasses import replace

from dsarc.archive.outcome import counted, listing
from dsarc.cli import flags, pack
from dsarc.cli.console import Console, amount, shrinkage
from dsarc.errors import shown

EXAMPLES = ("compact photos.dsa", "compact photos.dsa --level best --parity 5")


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_archive_to_change(parser)
    flags.add_coding(parser)
    flags.add_json(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    from dsarc.archive.commands.compact import compact

    options = flags.pack_options(arguments)
    done = compact(arguments.archive, options, console)
    name, size = shown(arguments.archive), sum(member.size for member in done.dropped)
    if done.dropped_generations or done.dropped:
        said = f"{name}: dropped {counted(done.dropped_generations, 'earlier generation')}"
        if done.dropped:
            paths = listing(dict.fromkeys(member.path for member in done.dropped))
            said += f", with {counted(len(done.dropped), 'replaced or removed file')} "
            said += f"of {amount(size)}: {paths}"
        console.note(said)
    line = f"{name}: {counted(done.packed.files, 'file')}, "
    line += f"{shrinkage(done.size_before, done.packed.written)}, {{time}}, "
    pack.sum_up(
        console,
        arguments.archive,
        line + pack.checked(arguments),
        replace(done.packed, added=0),
        dropped_generations=done.dropped_generations,
        dropped_files=len(done.dropped),
        dropped_size=size,
    )
    return 0
