"""Compiled code on disk. A file that is cut or corrupt counts as absent, and is compiled again."""

import hashlib
import logging
import pickle
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.misc.appdirs import AppDirs

_DIGEST_BYTES = hashlib.sha256().digest_size


class _CheckedFiles(IndexDataCacheFile):
    """Machine code ends in its checksum: a changed byte in it would load, and then crash or miscalculate."""

    def _dump(self, content: object) -> bytes:
        data: bytes = super()._dump(content)
        return data + hashlib.sha256(data).digest()

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        data, digest = stored[:-_DIGEST_BYTES], stored[-_DIGEST_BYTES:]
        return pickle.loads(data) if hashlib.sha256(data).digest() == digest else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling damaged bytes can raise anything
            return {}


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _explain_wait(Path(self.cache_path).parent)
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs the next run its wait, not this one its result
            super().save_overload(signature, data)


@cache
def _explain_wait(folder: Path) -> None:
    logging.getLogger("rruc_env").warning(
        "rruc-env is compiling its solver, which takes some seconds; later runs load it from %s", folder
    )


def keep_on_disk(dispatcher: Any) -> Any:
    """In NUMBA_CACHE_DIR, or else in the user's cache folder.

    Numba would write beside the source. pip leaves such files behind, and their folders then hide an
    editable install of the package.
    """
    config: Any = numba.config
    chosen = config.CACHE_DIR
    config.CACHE_DIR = chosen or AppDirs("rruc-env", appauthor=False).user_cache_dir
    try:
        dispatcher._cache = _Cache(dispatcher.py_func)
    finally:
        config.CACHE_DIR = chosen
    return dispatcher
