"""Runs a command in a child process that is killed, or stopped, partway through."""

import os
import signal
from contextlib import contextmanager

from dsarc.cli.main import main

_STEPS = ("pwrite", "fsync", "ftruncate", "rename", "unlink")


def killed(arguments, *, written=None, steps=None):
    """Returns the exit code, or None if the command got SIGKILL.

    It comes once so many bytes are `written`, even inside one write, or before the step of that
    number among the calls that change files.
    """
    code = os.waitstatus_to_exitcode(os.waitpid(_start(arguments, written, steps), 0)[1])
    return None if code == -signal.SIGKILL else code


@contextmanager
def stopped(arguments, *, written):
    """The command waits, with all that it holds, until the block ends. It must then succeed."""
    child = _start(arguments, written, None, signal.SIGSTOP)
    assert os.WIFSTOPPED(os.waitpid(child, os.WUNTRACED)[1])
    ended = []
    try:
        yield ended
    finally:
        os.kill(child, signal.SIGCONT)
        ended.append(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))


def _start(arguments, written, steps, number=signal.SIGKILL):
    if child := os.fork():
        return child
    write, code = os.write, 99

    def counting_bytes(fd, data):
        nonlocal written
        if written is None:
            return write(fd, data)
        done = write(fd, data[:written])
        written -= done
        if not written:
            written = None
            os.kill(os.getpid(), number)
        return done

    def counting_steps(call):
        def step(*given, **named):
            nonlocal steps
            if (steps := steps - 1) < 0:
                os.kill(os.getpid(), number)
            return call(*given, **named)

        return step

    try:
        os.write = counting_bytes
        for name in ("write", *_STEPS) if steps is not None else ():
            setattr(os, name, counting_steps(getattr(os, name)))
        code = main([*map(str, arguments), "--threads", "1"])
    finally:
        os._exit(code)
