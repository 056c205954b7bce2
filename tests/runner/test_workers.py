import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import emtokit
from emtokit import cgroups
from emtokit.cores import allowed_cores


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 64 cores, whose control groups are in this folder."""
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cgroups, "MEMBERSHIPS", tmp_path / "cgroup")
    return tmp_path


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({}, 64),
        ({"CPUS_PER_TASK": "3", "CPUS_ON_NODE": "12"}, 3),
        ({"CPUS_PER_TASK": "1000"}, 64),
        ({"CPUS_ON_NODE": "1"}, 1),
        ({"CPUS_ON_NODE": "8", "TASKS_PER_NODE": "8", "NODEID": "0"}, 8),
        ({"CPUS_ON_NODE": "8", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "1"}, 2),
        ({"CPUS_ON_NODE": "8", "STEP_TASKS_PER_NODE": "4(x2),2", "NODEID": "2"}, 4),
    ],
)
def test_slurm_limits_the_default(node, monkeypatch, variables, cores):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert allowed_cores() == cores


@pytest.mark.parametrize(
    ("membership", "system", "files"),
    [
        ("0::/job/step", ("cgroup2", "rw"), {"cpu.max": "250000 100000", "step/cpu.max": "max 100000"}),
        (
            "2:cpu,cpuacct:/job/step",
            ("cgroup", "rw,cpu,cpuacct"),
            {"cpu.cfs_quota_us": "250000", "cpu.cfs_period_us": "100000", "step/cpu.cfs_quota_us": "-1"},
        ),
    ],
)
def test_a_quota_on_an_enclosing_group_limits_the_default(node, monkeypatch, membership, system, files):
    (node / "job/step").mkdir(parents=True)
    (node / "cgroup").write_text(f"{membership}\n")
    mount = SimpleNamespace(mountpoint=str(node), fstype=system[0], opts=system[1])
    monkeypatch.setattr("psutil.disk_partitions", lambda all: [mount])
    for name, text in files.items():
        (node / "job" / name).write_text(text)
    assert allowed_cores() == 3


def test_a_path_object_in_the_search_path_is_passed_over(project, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, project.folder])
    run = emtokit.run(project.alloy(sweep={"structure.composition": ["Cu", "Zn"]}), jobs=2)
    assert run.status == "done" and os.getpid() not in {call["pid"] for call in project.calls()}


def test_a_sweep_ends_when_no_worker_can_be_started(project, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(project.folder / "absent"))
    run = emtokit.run(project.alloy(sweep={"structure.composition": ["Cu", "Zn", "Al"]}), jobs=2)
    assert ["No worker could be started" in row["error"] for row in run.result["rows"]] == [True] * 3


def test_one_job_stays_in_this_process(project, curve):
    emtokit.run(curve() | {"sweep": {"structure.composition": ["Cu", "Zn"]}}, jobs=1)
    assert {(c["pid"], c["threads"], c["blas"]) for c in project.calls()} == {(os.getpid(), 1, 1)}


def test_a_lone_calculation_gets_the_cores_and_a_batch_shares_them(project, curve):
    parallel = emtokit.run(curve(), jobs=4)
    lone, *batch = project.calls()
    assert (lone["pid"], lone["threads"]) == (os.getpid(), 4)
    first, second = ((call["threads"], call["blas"]) for call in batch)
    assert first == (2, 1) and second in (
        (2, 1),
        (3, 1),
        (4, 1),
    )  # The first may have ended, and lent its cores.
    assert [call["modules"] for call in batch if call["pid"] != os.getpid()] == [[]]
    assert parallel.result == emtokit.run(curve(), jobs=1, fresh=True).result


BATCH = """
from pydantic import BaseModel

class Options(BaseModel):
    elements: list[str]

class Batch:
    name, revision, options = "batch", 1, Options

    def run(self, job, options):
        job.calculate([job.variant({"lattice": "fcc", "composition": e, "radius_bohr": 3}) for e in options.elements])
        return {}

@hookimpl
def emtokit_workflow():
    return [Batch()]
"""


@pytest.mark.parametrize("elements", [["Pb", "Cu"], ["Cu", "Pb"]])
def test_the_last_calculation_of_a_batch_gets_the_idle_core(project, elements):
    """The fake solver holds Pb back until its team has grown. The first of a batch runs in this process."""
    project.plugin("batches", BATCH)
    assert (
        emtokit.run(project.alloy(workflow="batch", options={"elements": elements}), jobs=2).status == "done"
    )
    pid, threads = map(int, (Path(os.environ["FAKE_SOLVER"]) / "team").read_text().split())
    assert (pid == os.getpid(), threads) == (elements[0] == "Pb", 2)


def test_a_sweep_keeps_its_workers_and_computes_a_shared_reference_once(project, curve):
    sweep = {"structure.composition": ["Cu", "Zn", "CuZn", "Cu3Zn"]}
    run = emtokit.run(curve(radii=[2.7], reference="Al") | {"sweep": sweep}, jobs=2, fresh=True)
    calls = project.calls()
    assert run.status == "done" and len(calls) == 5
    assert {call["threads"] for call in calls} == {1}
    pids = {call["pid"] for call in calls}
    assert len(pids) == 2
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


def test_a_lost_worker_costs_at_most_its_own_point(project):
    rows = emtokit.run(project.alloy(sweep={"structure.composition": ["Cd", "Zn"]}), jobs=2).result["rows"]
    assert [row["status"] for row in rows] == ["done", "done"] and len(project.calls()) == 3
    rows = emtokit.run(project.alloy(sweep={"structure.composition": ["Tl", "Cu"]}), jobs=2).result["rows"]
    assert [row["status"] for row in rows] == ["failed", "done"] and "died twice" in rows[0]["error"]


def test_a_script_needs_no_main_guard_and_hears_of_compilation(project):
    sections = project.alloy(sweep={"structure.composition": ["Cu", "Zn"]})
    (project.folder / "script.py").write_text(
        f"import emtokit\nprint(emtokit.run({sections!r}, jobs=2).status)"
    )
    printed, errors = project.start("script.py").communicate(timeout=300)
    assert printed == "done\n" and errors.count("Compiling the kernels") == 1
    assert (project.folder / "compiled").exists()
