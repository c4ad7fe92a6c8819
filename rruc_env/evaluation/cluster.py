"""Jobs on a Ray cluster. Results come back as bytes, so the nodes need no shared disk."""

import os
import socket
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, cast
from unittest.mock import patch
from urllib.parse import urlsplit

from rruc_env.data.errors import InputError
from rruc_env.evaluation.jobs import Job, Result, compile_solver
from rruc_env.evaluation.local import Finished, Task, persist, search_path
from rruc_env.evaluation.worker import Worker

RETRIES = 3
QUIET = {"logging_level": "ERROR", "log_to_driver": False}
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_USAGE_STATS_ENABLED": "0"}
"""Despite its name, the first keeps Ray on 127.0.0.1 on every system."""


@contextmanager
def connected(address: str, cores: int) -> Iterator[Any]:
    """The `ray` module, connected. A connection that the caller made is used as it is, and left open."""
    if find_spec("ray") is None:
        raise InputError('--ray needs Ray: in the project\'s folder, run pip install ".[ray]"')
    import ray

    if ray.is_initialized():
        yield ray
        return
    try:
        if address == "local":
            _start_private(ray, cores)
        else:
            _join(ray, address)
        yield ray
    finally:
        ray.shutdown()


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Otherwise Ray listens on every interface, and finds its own address by a route to a public server."""
    with patch.dict(os.environ, LOOPBACK), patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False):
        yield


@contextmanager
def private_nodes() -> Iterator[None]:
    """A node of Ray that starts in here stays on loopback and has no API server."""
    # Even with usage statistics and the dashboard off, Ray's API server queries cloud metadata addresses.
    with _on_loopback(), patch("ray._private.node.Node.start_api_server"):
        yield


def _start_private(ray: Any, cores: int) -> None:
    with private_nodes():
        ray.init("local", num_cpus=cores, include_dashboard=False, **QUIET)


def _join(ray: Any, address: str) -> None:
    try:
        place = urlsplit(address if "://" in address else f"//{address}")
        if address != "auto":
            if not place.port:
                raise ValueError("it names no port")
            socket.create_connection((place.hostname, place.port), timeout=10).close()  # Ray would wait long
        with _on_loopback() if place.hostname in ("127.0.0.1", "localhost", "::1") else nullcontext():
            ray.init(address, **QUIET)
    except (OSError, ValueError) as error:
        raise InputError(f"no Ray cluster at {address} ({error}): give HOST:PORT, auto or local") from None


def run_on_ray(tasks: Sequence[Task], address: str, cores: int) -> Finished:
    with connected(address, cores) as ray:
        _compile_on_each_node(ray)
        remote, token = ray.remote(num_cpus=1, max_retries=RETRIES)(_do), uuid.uuid4().hex
        pending = {
            remote.remote(job, token, search_path(), os.getcwd()): (job, folder) for job, folder in tasks
        }
        try:
            while pending:
                ready = ray.wait(list(pending))[0][0]
                job, folder = pending.pop(ready)
                yield job, folder, _fetch(ray, ready, folder)
        finally:
            for reference in pending:
                ray.cancel(reference, force=True)


def _compile_on_each_node(ray: Any) -> None:
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    nodes = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    remote = ray.remote(compile_solver)
    places = [NodeAffinitySchedulingStrategy(node, soft=True) for node in nodes]
    if references := [remote.options(scheduling_strategy=place).remote() for place in places]:
        ray.wait(references, num_returns=len(references))


def _fetch(ray: Any, reference: Any, folder: Path) -> Result:
    try:
        result, files = ray.get(reference)
    except ray.exceptions.RayError as error:
        return {"error": f"Ray could not finish the episode: {type(error).__name__}", "detail": str(error)}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return cast(Result, result)


@lru_cache(maxsize=1)
def _worker(token: str, folders: tuple[str, ...]) -> Worker:
    """Kept between the tasks of one benchmark, which `token` names."""
    return Worker([*search_path(), *folders])


def _do(job: Job, token: str, folders: list[str], directory: str) -> tuple[Result, dict[str, bytes]]:
    if os.path.isdir(directory):
        os.chdir(directory)
    with tempfile.TemporaryDirectory(prefix="rruc-") as scratch:
        folder = Path(scratch, "run")
        result = persist(_worker(token, tuple(folders)), job, folder, lambda: None)
        files = filter(Path.is_file, folder.rglob("*"))
        return result, {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
