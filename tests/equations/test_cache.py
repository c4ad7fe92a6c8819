"""Compiled code on disk, whole and damaged."""

import logging

import numba
import pytest

from rruc_env.equations import cache
from rruc_env.equations.compiled import cached


def doubled(value):
    return 2 * value


def flipped(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 0xFF]) + data[middle + 1 :]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def loads():
    """Whether a new process would load the function, and not compile it."""
    function = cached(doubled)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: data[::-1]]
)
def test_a_cut_or_corrupt_file_is_compiled_again_and_replaced(folder, suffix, damage):
    assert not loads()
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_one_changed_byte_of_machine_code_is_noticed(folder):
    loads()
    (file,) = folder.rglob("*.nbc")
    file.write_bytes(flipped(file.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_the_wait_is_explained_once(folder, caplog):
    cache._explain_wait.cache_clear()
    with caplog.at_level(logging.WARNING, "rruc_env"):
        function = cached(doubled)
        assert (function(1), function(1.5), loads()) == (2, 3.0, True)
    (line,) = caplog.messages
    assert "compiling" in line
    assert str(folder) in line
