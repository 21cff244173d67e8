"""Edits, commands, kills, cuts and copies in any order. Whenever a command exits 0, it is right.

DSARC_SEQUENCES sets how many sequences are run.
"""

import os
import shutil
import stat
import tempfile
import warnings
from pathlib import Path
from unittest.mock import patch

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from killing import killed
from making import noise

from dsarc.cli.main import main

paths = st.sampled_from(["a", "b", "c", "a/x", "a/y", "b/x", "b/y", "[ab]", "c/x/z"]).map(
    "p/{}".format
)
datas = st.builds(noise, st.sampled_from([0, 5, 5, 2000, 70_000]), st.integers(0, 3))
picks = st.integers(0, 99)
TIME = 1_600_000_000 * 10**9


def described(root):
    """By path: the type and mode, the time, the bytes or target, and the inode."""
    found = {}
    for folder, folders, files in os.walk(root):
        for path in (os.path.join(folder, name) for name in folders + files):
            status = os.lstat(path)
            what = Path(path).read_bytes() if stat.S_ISREG(status.st_mode) else b""
            what = os.readlink(path) if stat.S_ISLNK(status.st_mode) else what
            found[os.path.relpath(path, root)] = (
                (status.st_mode, status.st_mtime_ns, what),
                status.st_ino,
            )
    return found


def states(tree):
    return {path: state for path, (state, _) in tree.items()}


def links(tree, among):
    return {frozenset(p for p in among if tree[p][1] == tree[path][1]) for path in among}


def is_under(path, folder):
    return path == folder or path.startswith(folder + "/")


def run(*arguments):
    return main([*map(str, arguments), "--threads", "1", "-q"])


class Backups(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.home, self.scratch = os.getcwd(), tempfile.mkdtemp()
        self.environment = patch.dict(os.environ, XDG_CACHE_HOME=f"{self.scratch}/cache")
        self.environment.start()
        os.makedirs(f"{self.scratch}/live/p")
        os.chdir(f"{self.scratch}/live")
        self.archive = f"{self.scratch}/A"
        self.generations = []
        """For each: where it ends in the archive, and what it holds."""
        self.is_torn = False
        """Whether the last of those has lost its end."""
        self.copies = []

    def teardown(self):
        os.chdir(self.home)
        self.environment.stop()
        shutil.rmtree(self.scratch)

    # The folder

    def clear(self, path):
        for folder in reversed(Path(path).parents):
            if folder.is_symlink() or not folder.is_dir():
                folder.unlink(missing_ok=True)
                folder.mkdir()
        if os.path.isdir(path) and not os.path.islink(path):
            shutil.rmtree(path)
        else:
            Path(path).unlink(missing_ok=True)

    def pick(self, number, fits=lambda mode: True):
        found = sorted(p for p, (state, _) in described(".").items() if p != "p" and fits(state[0]))
        return found[number % len(found)] if found else None

    @rule(path=paths, data=datas)
    def write(self, path, data):
        """All files get one time, so that size and time tell little."""
        self.clear(path)
        Path(path).write_bytes(data)
        os.utime(path, ns=(TIME, TIME))

    @rule(number=picks)
    def edit_keeping_size_and_time(self, number):
        if path := self.pick(number, stat.S_ISREG):
            Path(path).write_bytes(noise(os.path.getsize(path), number))
            os.utime(path, ns=(TIME, TIME))

    @rule(number=picks, mode=st.sampled_from([0o600, 0o644, 0o755]))
    def change_mode(self, number, mode):
        if path := self.pick(number, stat.S_ISREG):
            os.chmod(path, mode)

    @rule(path=paths, kind=st.sampled_from(["nothing", "folder", "link", "fifo"]))
    def become(self, path, kind):
        self.clear(path)
        makers = {"folder": os.mkdir, "fifo": os.mkfifo, "link": lambda own: os.symlink("b", own)}
        makers.get(kind, str)(path)

    @rule(number=picks, path=paths)
    def hard_link(self, number, path):
        self.clear(path)
        if other := self.pick(number, lambda mode: not stat.S_ISDIR(mode)):
            os.link(other, path, follow_symlinks=False)

    @rule(first=picks, second=picks, folders=st.booleans())
    def swap(self, first, second, folders):
        a, b = (self.pick(n, lambda mode: stat.S_ISDIR(mode) == folders) for n in (first, second))
        if a and not is_under(a, b) and not is_under(b, a):
            for old, new in ((a, "spare"), (b, a), ("spare", b)):
                os.rename(old, new)

    # Commands

    @initialize(data=datas, parity=st.sampled_from([0, 0, 10]))
    def begin(self, data, parity):
        for seed, path in enumerate(["p/a/x", "p/b/x"]):
            self.write(path, noise(5, seed))
        self.write("p/c", data)
        self.pack(parity, None)

    @rule(parity=st.sampled_from([0, 10]), kill=st.none() | st.integers(0, 12))
    def pack(self, parity, kill):
        now = states(described("."))
        if self.replace(["pack", "p", "-o", self.archive, "--force", "--parity", parity], kill):
            self.generations, self.is_torn = [(os.path.getsize(self.archive), now)], False
            self.check(linked=True)

    @rule(compare=st.booleans())
    def append(self, compare):
        assert self.add(["append", self.archive, "p", *["--compare"] * compare], self.merged) == 0
        self.check(linked=True)

    @rule(steps=st.integers(0, 30), written=st.none() | st.integers(1, 3000))
    def append_and_kill(self, steps, written):
        kill = {"written": written} if written else {"steps": steps}
        if not self.is_torn:
            assert self.add(["append", self.archive, "p"], self.merged, kill) in (0, None)
            assert run("verify", self.archive) == 0
            self.check()

    @precondition(lambda self: not self.is_torn and len(self.generations[-1][1]) > 1)
    @rule(number=picks, kill=st.none() | st.integers(0, 20))
    def rm(self, number, kill):
        members = sorted(self.generations[-1][1])
        path = members[1:][number % (len(members) - 1)]

        def without(old):
            return {own: state for own, state in old.items() if not is_under(own, path)}

        killing = None if kill is None else {"steps": kill}
        assert self.add(["rm", self.archive, path], without, killing) in (0, None)
        self.check()

    @precondition(lambda self: not self.is_torn)
    @rule(kill=st.none() | st.integers(0, 15))
    def compact(self, kill):
        if self.replace(["compact", self.archive], kill):
            self.generations = [(os.path.getsize(self.archive), self.generations[-1][1])]
        self.check()

    @rule(number=picks)
    def read_an_earlier_generation(self, number):
        if whole := len(self.generations) - self.is_torn:
            self.check(generation=number % whole + 1)

    # Accidents

    @precondition(lambda self: not self.is_torn and len(self.generations) > 1)
    @rule(size=st.sampled_from([1, 30, 53, 54, 100, 512, 3000]), zeroed=st.booleans())
    def lose_the_end(self, size, zeroed):
        (start, _), (end, _) = self.generations[-2:]
        size = min(size, end - start - 1)
        before = Path(self.archive).read_bytes()[:end]
        if (after := before[:-size] + bytes(size * zeroed)) != before:
            Path(self.archive).write_bytes(after)
            self.is_torn = True
            assert self.unpack() == run("verify", self.archive) == 4

    @rule()
    def take_a_copy(self):
        if os.path.getsize(self.archive) <= self.generations[-1][0]:
            copy = Path(self.archive).read_bytes(), [*self.generations], self.is_torn
            self.copies.append(copy)

    @precondition(lambda self: self.copies)
    @rule(number=picks, name=st.sampled_from("AB"))
    def go_back_to_a_copy(self, number, name):
        data, generations, self.is_torn = self.copies[number % len(self.copies)]
        self.archive, self.generations = f"{self.scratch}/{name}", [*generations]
        Path(self.archive).write_bytes(data)

    @rule(how=st.sampled_from(["delete", "cut"]))
    def spoil_the_cache(self, how):
        for path in Path(self.scratch).glob("cache/dsarc/*.stamps"):
            path.unlink() if how == "delete" else os.truncate(
                path, max(path.stat().st_size - 32, 0)
            )

    # The model

    def merged(self, old):
        """`append` keeps what has gone, unless it lay under what is no longer a folder."""
        now = states(described("."))
        files = [path for path, state in now.items() if not stat.S_ISDIR(state[0])]
        return {p: s for p, s in old.items() if not any(is_under(p, f) for f in files)} | now

    def replace(self, command, kill):
        """Whether the command has put a new archive in place."""
        before = os.stat(self.archive).st_ino if os.path.exists(self.archive) else None
        assert (run(*command) if kill is None else self.killed(command, steps=kill)) in (0, None)
        return os.stat(self.archive).st_ino != before

    def add(self, command, change, kill=None):
        """Runs a command that may add a generation, and sees that it discards nothing."""
        before, tails = Path(self.archive).read_bytes(), set(Path(self.scratch).glob("?.tail-*"))
        code = run(*command) if kill is None else self.killed(command, **kill)
        if self.is_torn and (new := set(Path(self.scratch).glob("?.tail-*")) - tails):
            self.generations.pop()
            assert [tail.read_bytes() for tail in new] == [before[self.generations[-1][0] :]]
        self.is_torn, (end, old) = False, self.generations[-1]
        if self.unpack("--generation", len(self.generations) + 1) == 0:
            self.generations.append((os.path.getsize(self.archive), change(old)))
        elif code == 0:
            assert (change(old), os.path.getsize(self.archive)) == (old, end)
        return code

    def killed(self, command, **when):
        with warnings.catch_warnings(action="ignore"):
            return killed([*command, "-q"], **when)

    def unpack(self, *flags):
        shutil.rmtree("../out", ignore_errors=True)
        return run("unpack", self.archive, "-o", "../out", *flags)

    def check(self, generation=None, linked=False):
        assert self.unpack(*(["--generation", generation] if generation else [])) == 0
        found = described("../out")
        assert states(found) == self.generations[generation - 1 if generation else -1][1]
        if linked:
            now = described(".")
            assert links(found, now) == links(now, now)


TestBackups = Backups.TestCase
TestBackups.settings = settings(
    max_examples=int(os.environ.get("DSARC_SEQUENCES", 25)),
    stateful_step_count=30,
    suppress_health_check=[*HealthCheck],
)
