"""The memory guard finds the lowest cap, wherever a system keeps it."""

import ctypes
import struct
import sys
from types import SimpleNamespace

import pytest

from sklearn_graphopt._utils import _memory

MB = 10**6
NO_CAP_IN_VERSION_1 = 2**63 - 4096


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(own_groups, files):
        for name, content in (files | {"own": own_groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        monkeypatch.setattr(_memory, "_OWN_CGROUPS", tmp_path / "own")
        monkeypatch.setattr(_memory, "_CGROUP_ROOT", tmp_path)

    return lay_out


def test_slurm_caps_a_group_between_the_root_and_the_task(cgroups):
    caps = {"slurm": 900 * MB, "slurm/job_7": 300 * MB, "slurm/job_7/task_0": "max", "other": MB}
    cgroups("0::/slurm/job_7/task_0", {f"{group}/memory.max": cap for group, cap in caps.items()})
    assert _memory.memory_limit() == 300 * MB
    with pytest.raises(ValueError, match=r"A fit needs about 0\.5 GB.*may use 0\.3 GB\. Use less"):
        _memory.require_memory(500 * MB, "A fit", "Use less.")


def test_version_1_is_read_from_the_memory_controller(cgroups):
    files = {
        "memory/memory.limit_in_bytes": NO_CAP_IN_VERSION_1,
        "memory/job/memory.limit_in_bytes": 200 * MB,
        "memory/elsewhere/memory.limit_in_bytes": MB,
    }
    cgroups("5:cpu,cpuacct:/elsewhere\n4:memory:/job\n0::/", files)
    assert _memory.memory_limit() == 200 * MB


def test_a_container_sees_its_own_group_as_the_root(cgroups):
    cgroups("0::/docker/a1b2", {"memory.max": 400 * MB})
    assert _memory.memory_limit() == 400 * MB


def test_windows_is_asked_for_its_physical_memory(monkeypatch, tmp_path):
    def global_memory_status(pointer):
        """MEMORYSTATUSEX has 64 bytes: its own size first, and the total from byte 8."""
        memory = (ctypes.c_char * 64).from_address(ctypes.addressof(pointer.contents))
        struct.pack_into("Q", memory, 8, 700 * MB)
        return struct.unpack_from("I", memory) == (64,)

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=global_memory_status))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(_memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(_memory, "_OWN_CGROUPS", tmp_path / "absent")
    monkeypatch.setitem(sys.modules, "resource", None)  # so that importing it fails
    assert _memory.memory_limit() == 700 * MB


def test_this_machine_has_a_finite_limit():
    assert 100 * MB < _memory.memory_limit() < 1e15
