"""A process that does jobs, and its handle. An agent that hangs or crashes takes only this process along."""

import contextlib
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, cast

from rruc_env.data.threads import ONE_THREAD
from rruc_env.evaluation.identity import Inputs
from rruc_env.evaluation.jobs import Job, Result, Watch, do_job

# Ctrl-C is for the parent, which then ends its workers.
PROGRAM = f"import signal; signal.signal(2, signal.SIG_IGN); from {__name__} import serve; serve()"
KILLED = (-signal.SIGTERM, -9)


class Worker:
    """Each agent gets a new process, so that no agent meets what another left behind."""

    def __init__(self, search_path: list[str]) -> None:
        self._environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(search_path)}
        self._process: subprocess.Popen[bytes] | None = None
        self._name: str | None = None
        self.closed = False

    def do(self, job: Job, folder: Path, on_period: Callable[[], object]) -> Result:
        """A job whose process died has "killed" set if that came from outside, and may be tried again."""
        if self._process and (job.name != self._name or self._process.poll() is not None):
            self._stop()
        process, self._name = self._process or self._start(), job.name
        assert process.stdin
        assert process.stdout
        try:
            _send(process.stdin, (job, folder))
            while (message := pickle.load(process.stdout)) is None:
                on_period()
            return cast(Result, message)
        except (EOFError, OSError, pickle.UnpicklingError):
            return self._post_mortem(job, process.wait())

    def close(self) -> None:
        """May be called from another thread, to end the job in hand."""
        self.closed = True
        if process := self._process:
            process.kill()

    def release(self) -> None:
        self.close()
        self._stop()

    def _start(self) -> subprocess.Popen[bytes]:
        self._scratch = tempfile.TemporaryDirectory(prefix="rruc-", ignore_cleanup_errors=True)
        self._stack = Path(self._scratch.name, "stack.txt")
        self._stack.touch()
        command = [sys.executable, "-P", "-c", PROGRAM, str(self._stack)]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self._environment
        )
        if self.closed:
            self._process.kill()
        return self._process

    def _stop(self) -> None:
        if self._process:
            with contextlib.suppress(OSError), self._process:
                self._process.kill()
            self._process.wait()
            self._scratch.cleanup()
            self._process = None

    def _post_mortem(self, job: Job, code: int) -> Result:
        stack = self._stack.read_text(errors="replace")
        self._stop()
        if stack.startswith("Timeout"):
            return {"error": f"no decision within the timeout of {job.timeout_s:g} s", "detail": stack}
        return {"error": f"the process ended with code {code}", "detail": stack, "killed": code in KILLED}


class _Watchdog(Watch):
    """faulthandler's timer needs no interpreter lock, so it also ends a hang inside compiled code."""

    def __init__(self, replies: IO[bytes], stack: IO[str]) -> None:
        self._replies, self._stack = replies, stack
        self.inputs, self.module, self.timeout_s = Inputs(), "", 0.0

    def agent_found(self, module: str) -> None:
        self.module = module
        self.inputs.add_modules(module)

    def agent_begins(self) -> None:
        faulthandler.dump_traceback_later(self.timeout_s, exit=True, file=self._stack)

    def agent_ends(self) -> None:
        faulthandler.cancel_dump_traceback_later()

    def period_ends(self) -> None:
        self.reply(None)

    def reply(self, message: Result | None) -> None:
        try:
            _send(self._replies, message)
        except OSError:  # the parent was killed
            os._exit(1)


def serve() -> None:
    """Do jobs from standard input until it closes."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # What an agent reads or prints must stay out of the two pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    with open(sys.argv.pop(), "w") as stack, contextlib.suppress(EOFError):
        faulthandler.enable(stack)
        watch = _Watchdog(replies, stack)
        while True:
            job, folder = pickle.load(requests)
            watch.timeout_s = job.timeout_s
            result = do_job(job, folder, watch)
            watch.inputs.add_modules(watch.module)
            watch.reply(result | {"inputs": watch.inputs.digests})


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
