"""Tells whether a run reached new code, in Python or in C, and how much work it did."""

import ctypes
import os
import sys
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from dsarc import kernels

_PACKAGE = os.path.dirname(os.path.dirname(kernels.__file__))
_CALL_STEPS = 200
"""Basic blocks of C that take about as long as a call in Python."""


class Coverage:
    def __init__(self) -> None:
        self._native = ctypes.CDLL(sys.modules["dsarc.kernels._native"].__file__)
        self._steps = ctypes.c_uint64.in_dll(self._native, "fuzz_steps")
        self._tracers: dict[CodeType, Callable[..., Any] | None] = {}
        self._calls, self._is_new = 0, False

    def start(self, in_python: bool) -> None:
        self._native.fuzz_is_new()
        self._calls, self._is_new = 0, False
        sys.settrace(self._on_call if in_python else None)

    def stop(self) -> tuple[bool, int]:
        """The work is counted and not timed, so that a seed always gives the same run."""
        sys.settrace(None)
        work = self._steps.value + _CALL_STEPS * self._calls
        return bool(self._native.fuzz_is_new() or self._is_new), work

    def _on_call(self, frame: FrameType, event: str, value: object) -> Any:
        self._calls += 1
        code = frame.f_code
        if not code.co_filename.startswith(_PACKAGE):
            return None
        if code not in self._tracers:
            self._tracers[code] = self._tracer(code)
        return self._tracers[code]

    def _tracer(self, code: CodeType) -> Callable[..., Any]:
        """Follows a function until all its lines have run. After that, only what it raises."""
        unseen = {line for _, _, line in code.co_lines() if line} - {code.co_firstlineno}
        raised = set[int]()

        def trace(frame: FrameType, event: str, value: object) -> Any:
            if not unseen:
                frame.f_trace_lines = False
            elif frame.f_lineno in unseen:
                unseen.remove(frame.f_lineno)
                self._is_new = True
            if event == "exception" and frame.f_lasti not in raised:
                raised.add(frame.f_lasti)
                self._is_new = True
            return trace

        return trace
