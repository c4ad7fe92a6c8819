"""Where a group of copies lives: in this process, or in one of its own.

That one is started afresh, not forked, and does not import the user's script: the script needs no guard.
"""

import os
import pickle
import select
import subprocess
import sys
import time
import traceback
import weakref
from contextlib import suppress
from typing import IO, Any, cast

import cloudpickle

from rruc_env.data.threads import ONE_THREAD
from rruc_env.env.vector.group import Group

# Ctrl-C is for the parent. What the copies print must not mix with the replies.
_PROGRAM = (
    "import os, signal; signal.signal(2, signal.SIG_IGN); replies = os.dup(1); os.dup2(2, 1); "
    f"from {__name__} import serve; serve(replies)"
)
_PATIENCE_SECONDS = 5
_POLL_SECONDS = 0.002 if os.name == "posix" else 0.0


class Here:
    """Works when its answer is asked for, so while the other hosts work."""

    def __init__(self, group: Group) -> None:
        self.group = group

    def ask(self, method: str, *arguments: object) -> None:
        self._request = method, arguments

    def answer(self) -> Any:
        return getattr(self.group, self._request[0])(*self._request[1])

    def stop(self) -> None:
        pass


class Elsewhere:
    """A process that builds a `Group` from these arguments. It ends with this object or its parent."""

    def __init__(self, *arguments: object) -> None:
        search_path = os.pathsep.join(path or os.getcwd() for path in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": search_path},
            pipesize=2**18,
        )
        self.stop, self._unread = weakref.finalize(self, _stop, self._process), 0
        self._first: tuple[object, ...] | None = arguments

    def ask(self, method: str, *arguments: object) -> None:
        """Raises `RuntimeError` if the process has ended."""
        assert self._process.stdin
        while self._unread:  # left by an interruption
            self._read()
        request = cloudpickle.dumps((self._first, method, arguments))
        self._first = None
        with suppress(OSError, ValueError):  # the answer will tell
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
        self._unread += 1

    def answer(self) -> Any:
        """Raises what the group raised."""
        failed, value = pickle.loads(self._read())
        if failed:
            raise value
        return value

    def _read(self) -> bytes:
        assert self._process.stdout
        try:
            reply = _receive(self._process.stdout)
        except (EOFError, ValueError, pickle.UnpicklingError) as error:
            self.stop()
            raise RuntimeError(
                f"a process of the vector environment has ended with code {self._process.returncode}, "
                "and its copies with it: make the environment again"
            ) from error
        self._unread -= 1
        return reply


def _receive(pipe: IO[bytes]) -> bytes:
    """The next message. It is usually near, and a core that goes to sleep is slow to wake."""
    until = time.perf_counter() + _POLL_SECONDS
    while time.perf_counter() < until and not select.select([pipe], [], [], 0)[0]:
        os.sched_yield()
    return cast(bytes, pickle.load(pipe))


def _stop(process: subprocess.Popen[bytes]) -> None:
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()
    try:
        process.wait(_PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def serve(descriptor: int) -> None:
    """Answer requests until the parent closes the pipe."""
    group = None
    with suppress(EOFError, BrokenPipeError), os.fdopen(descriptor, "wb") as replies:
        while True:
            request = _receive(sys.stdin.buffer)
            try:
                first, method, arguments = pickle.loads(request)
                group = Group(*first) if first else group
                reply = cloudpickle.dumps((False, getattr(group, method)(*arguments)))
            except Exception as error:
                error.add_note(f"In a process of the vector environment:\n{traceback.format_exc()}")
                reply = cloudpickle.dumps((True, error))
            pickle.dump(reply, replies)
            replies.flush()
