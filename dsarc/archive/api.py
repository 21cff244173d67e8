"""The functions that `dsarc` exports. Each imports what it runs only when it runs."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypedDict, Unpack, get_args

from dsarc.archive.options import Level, PackOptions, Reporter
from dsarc.archive.outcome import counted
from dsarc.archive.storage.urls import is_remote, local_path
from dsarc.errors import DamagedError, SkippedError, UsageError, shown

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from dsarc.archive.commands.pack import Packed
    from dsarc.archive.reading.reader import Reader

PathName = str | os.PathLike[str]
Paths = PathName | Iterable[PathName]


class Coding(TypedDict, total=False):
    """The flags that choose how contents are coded. `--no-verify` is `verify=False`."""

    level: Level
    unordered: bool
    reorder: bool
    verify: bool
    parity: int | None
    threads: int | None
    model: PathName | None


class Options(Coding, total=False):
    """With the flags that choose what is kept, and where the work is done."""

    pixels: bool
    metadata: bool
    exclude: str | Iterable[str]
    exclude_caches: bool
    dereference: bool
    one_file_system: bool
    into: PathName | None
    scheduler: str | None


@dataclass(frozen=True, slots=True)
class Unpacked:
    files: int
    size: int


def pack(
    paths: Paths,
    archive: PathName,
    *,
    force: bool = False,
    resume: bool = False,
    files_from: Iterable[PathName] = (),
    ignore_failed_read: bool = False,
    reporter: Reporter | None = None,
    **options: Unpack[Options],
) -> "Packed":
    """Packs files and folders into a new archive, each from its last component.

    `options` are level, pixels, unordered, reorder, metadata, verify, parity, threads, exclude,
    exclude_caches, dereference, one_file_system, into, model and scheduler.

    If a file is skipped, or changes while it is read, the archive is finished and
    SkippedError is raised, unless `ignore_failed_read` is set.
    """
    from dsarc.archive.commands.pack import pack

    (named, listed), name = _inputs(paths, files_from), os.fsdecode(archive)
    reporter = reporter or _Log()
    earlier = reporter.skipped
    done = pack(
        named, name, pack_options(options), reporter, listed=listed, force=force, resume=resume
    )
    return _with_skips(done, name, reporter.skips[earlier:], ignore_failed_read)


def append(
    archive: PathName,
    paths: Paths,
    *,
    compare: bool = False,
    files_from: Iterable[PathName] = (),
    ignore_failed_read: bool = False,
    reporter: Reporter | None = None,
    **options: Unpack[Options],
) -> "Packed":
    """Adds new and changed files as a new generation. The options are those of `pack`."""
    from dsarc.archive.commands.append import append

    (named, listed), name = _inputs(paths, files_from), os.fsdecode(archive)
    if name == "-":
        raise UsageError("append needs an archive in a file, not on a pipe")
    reporter = reporter or _Log()
    earlier = reporter.skipped
    done = append(name, named, pack_options(options), reporter, listed=listed, compare=compare)
    return _with_skips(done, name, reporter.skips[earlier:], ignore_failed_read)


def unpack(
    archive: PathName,
    output: PathName = ".",
    *,
    members: Paths | None = None,
    force: bool = False,
    keep_damaged: bool = False,
    generation: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    reporter: Reporter | None = None,
) -> Unpacked:
    """Restores everything, or the `members` that paths, folders or globs name, into a folder."""
    from dsarc.archive.commands.unpack import Target, unpack
    from dsarc.archive.reading.opening import is_stream, open_catalog
    from dsarc.archive.reading.salvage import with_tail
    from dsarc.archive.workers import Workers

    require_positive(generation=generation, threads=threads)
    _require_address(scheduler)
    name, target, patterns = os.fsdecode(archive), os.fsdecode(output), member_patterns(members)
    if is_remote(target := local_path(target)):
        raise UsageError(f"{shown(target)}: files are unpacked into a local folder, not to a URL")
    reporter, place = reporter or _Log(), Target(target, force, keep_damaged)
    with Workers(threads, scheduler) as workers:
        if is_stream(name):
            from dsarc.archive.commands.pipe import unpack_pipe

            done = unpack_pipe(name, patterns, place, generation, workers, reporter)
        else:
            with open_catalog(name, generation) as committed:
                catalog = with_tail(committed, reporter)
                catalog.report_oddities(reporter)
                done = unpack(catalog, patterns, place, workers, reporter)
    return Unpacked(done.files, done.size)


def open(
    archive: PathName, *, generation: int | None = None, cache_bytes: int | None = None
) -> "Reader":
    """Opens an archive for reading. It keeps up to `cache_bytes` decoded: by default 256 MiB."""
    from numbers import Real

    from dsarc.archive.reading.reader import CACHE_BYTES, Reader

    require_positive(generation=generation)
    if cache_bytes is not None and not isinstance(cache_bytes, Real):
        raise UsageError(f"cache_bytes must be a number, not {cache_bytes!r}")
    reader = Reader(archive, generation, CACHE_BYTES if cache_bytes is None else cache_bytes)
    catalog, log = reader.catalog, _Log()
    catalog.report_oddities(log)
    if catalog.damage:
        log.problem(f"{catalog.name}: {'; '.join(catalog.damage)}. `dsarc repair` may help.")
    return reader


def save(
    archive: PathName,
    arrays: "ArrayLike | Mapping[str, ArrayLike]",
    **options: Unpack[Coding],
) -> "Packed":
    """Stores an array as `array.npy`, or each of a mapping as `KEY.npy`.

    Like `numpy.save`, it replaces a file that exists. `options` are level, unordered, reorder,
    verify, parity, threads and model.
    """
    import shutil
    import tempfile

    from dsarc.archive.packing.arrays import write_arrays

    folder = tempfile.mkdtemp()  # A forked child would remove a TemporaryDirectory as it exits.
    try:
        paths = write_arrays(arrays if isinstance(arrays, Mapping) else {"array": arrays}, folder)
        return pack(paths, archive, force=True, metadata=False, **options)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def load(
    archive: PathName,
    name: PathName | None = None,
    *,
    generation: int | None = None,
    threads: int | None = None,
) -> "NDArray[Any]":
    """An array or image, whole. `.npy` may be left off, and so may the name of the only file."""
    from dsarc.archive.reading.arrays import in_memory
    from dsarc.archive.reading.catalog import TORN

    require_positive(threads=threads)
    with open(archive, generation=generation) as reader:
        if reader.catalog.has_torn_tail:
            raise DamagedError(
                f"{reader.catalog.name}: {TORN}. `generation` chooses an earlier one, "
                "and `dsarc repair` may help."
            )
        names = reader.names()
        if name is None and len(names) != 1:
            example = f", such as {shown(names[0])}" if names else ""
            raise UsageError(
                f"{shown(archive)} has {counted(len(names), 'file')}. Name one to load{example}."
            )
        chosen = names[0] if name is None else os.fspath(name)
        if chosen not in names and f"{chosen}.npy" in names:
            chosen += ".npy"
        return in_memory(reader.array(chosen), threads)


def pack_options(options: Options) -> PackOptions:
    given: dict[str, Any] = {**options}
    if unknown := given.keys() - Options.__optional_keys__:
        known = ", ".join(sorted(Options.__optional_keys__))
        raise TypeError(f"there is no option {min(unknown)!r}. The options are {known}.")
    if (model := given.pop("model", None)) is not None:
        from dsarc.archive.packing.model_reading import read_models

        given["models"] = read_models(os.fspath(model))
    given["exclude"] = tuple(path_list(given.get("exclude", ())))
    given["into"] = _stored_folder(given.get("into"))
    chosen = PackOptions(**given)
    require_positive(threads=chosen.threads)
    _require_address(chosen.scheduler)
    if chosen.level not in get_args(Level):
        raise UsageError(f"level must be 'fast', 'default' or 'best', not {chosen.level!r}")
    if chosen.parity is not None and not (type(chosen.parity) is int and 0 <= chosen.parity <= 100):
        raise UsageError(f"parity must be a whole number from 0 to 100, not {chosen.parity!r}")
    return chosen


def path_list(paths: Paths) -> list[str]:
    several = [paths] if isinstance(paths, str | bytes | os.PathLike) else paths
    return [os.fsdecode(path) for path in several]


def member_patterns(members: Paths | None) -> list[str]:
    """A list that turns out empty must not stand for everything, as no MEMBER does in a command."""
    patterns = [] if members is None else path_list(members)
    if members is not None and not patterns:
        raise UsageError("members is empty. Leave it out to choose everything.")
    return patterns


def require_positive(**numbers: int | None) -> None:
    for name, number in numbers.items():
        if number is not None and not (hasattr(number, "__index__") and number > 0):
            raise UsageError(f"{name} must be a whole number above 0, not {number!r}")


class _Log(Reporter):
    """Python prints these warnings to standard error, unless logging is set up otherwise."""

    def note(self, message: str) -> None:
        self.problem(message)

    def problem(self, message: str) -> None:
        import logging

        logging.getLogger("dsarc").warning(message)


def _inputs(paths: Paths, files_from: Iterable[PathName]) -> tuple[list[str], list[str]]:
    if isinstance(files_from, str | os.PathLike):
        raise UsageError("files_from takes the paths themselves, as a list")
    named = path_list(paths)
    if not named and files_from == ():  # a list that turns out empty makes an empty archive
        raise UsageError("nothing to pack. Name a path, or use files_from.")
    if urls := [path for path in named if is_remote(path) and not os.path.lexists(path)]:
        raise UsageError(f"{shown(urls[0])}: only local files can be packed. Download it first.")
    return named, path_list(files_from)


def _stored_folder(into: PathName | None) -> str:
    parts = [part for part in os.fsdecode(into or "").split("/") if part not in ("", ".")]
    if any(part == ".." or "\0" in part for part in parts):
        raise UsageError(f"--into takes a folder inside the archive, not {shown(into or '')}")
    return "/".join(parts)


def _require_address(scheduler: object) -> None:
    if scheduler is not None and not isinstance(scheduler, str):
        raise UsageError("scheduler takes an address, such as a Client's `scheduler.address`")


def _with_skips(done: "Packed", archive: str, skips: list[str], ignore: bool) -> "Packed":
    if skips and not ignore:
        more = f"; and {len(skips) - 1:,} more" if skips[1:] else ""
        error = SkippedError(
            f"{shown(archive)} is written, with {counted(len(skips), 'file')} skipped or changed "
            f"({skips[0]}{more}). ignore_failed_read=True accepts that."
        )
        error.skipped = tuple(skips)
        raise error
    return replace(done, skipped=tuple(skips))
