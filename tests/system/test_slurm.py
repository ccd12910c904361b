"""The SLURM recipe, on a real SLURM."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from cases import plate
from processes import BIN, free_port, mbmlmc, until
from serial import run

import mbmlmc_dask as mb
from mbmlmc_dask.cluster import slurm as ours
from mbmlmc_dask.cluster.serve import serve
from mbmlmc_dask.models.problem import CaseProblem

ROOT = Path(__file__).parents[2]


def address_in(path):
    return until(lambda: path.exists() and path.read_text().strip())


@pytest.fixture
def slurm(processes, monkeypatch):
    """One node on loopback. Yields a function that runs a SLURM command."""
    folder = Path(tempfile.mkdtemp(prefix="slurm"))  # short, as it holds sockets
    folder.chmod(0o755)
    node, user = socket.gethostname().split(".")[0], getpass.getuser()
    (folder / "key").touch(0o600)
    (folder / "key").write_bytes(os.urandom(64))
    settings = f"""ClusterName=test SlurmctldHost={node}(127.0.0.1)
        SlurmUser={user} SlurmdUser={user}
        CommunicationParameters=NoCtldInAddrAny,NoInAddrAny AuthInfo=socket={folder}/munge
        SlurmctldPort={free_port()} SlurmdPort={free_port()} MpiDefault=none ReturnToService=2
        StateSaveLocation={folder}/state SlurmdSpoolDir={folder}/spool MailProg=/bin/true
        SlurmctldPidFile={folder}/ctld.pid SlurmdPidFile={folder}/d.pid KillWait=5
        ProctrackType=proctrack/linuxproc TaskPlugin=task/none JobAcctGatherType=jobacct_gather/none
        SelectType=select/cons_tres SelectTypeParameters=CR_CPU SlurmdParameters=config_overrides
        SchedulerParameters=batch_sched_delay=0,sched_interval=1""".split()
    settings += [f"NodeName={node} NodeAddr=127.0.0.1 CPUs=3 RealMemory=16000"]
    settings += ["PartitionName=main Nodes=ALL Default=YES State=UP"]
    (folder / "slurm.conf").write_text("\n".join(settings) + "\n")
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{BIN}{os.pathsep}{os.environ['PATH']}")

    def command(*words):
        return subprocess.run(words, capture_output=True, text=True, timeout=60).stdout.split()

    if int(command("sinfo", "--version")[1].split(".")[0]) >= 24:
        (folder / "cgroup.conf").write_text("CgroupPlugin=disabled\n")
    for name in ("state", "spool"):
        (folder / name).mkdir()
    files = (f"--{flag}-file={folder}/{flag}" for flag in ("key", "pid", "seed", "log"))
    processes.start("munged", "--foreground", "--force", f"--socket={folder}/munge", *files)
    until((folder / "munge").exists, 20)
    processes.start("slurmctld", "-D")
    processes.start("slurmd", "-D", "-N", node)
    until(lambda: command("sinfo", "-h", "-o", "%T") == ["idle"], 60, 0.3)
    yield command
    for job in command("squeue", "-h", "-o", "%i"):
        command("scancel", job)
    until(lambda: not command("squeue", "-h"), 60, 0.3)
    processes.kill(*processes.started)
    shutil.rmtree(folder)


def test_the_slurm_recipe(slurm, tmp_path, monkeypatch):
    def jobs():
        return slurm("squeue", "-h", "-o", "%i", "--name=dask-worker", "--states=PENDING,RUNNING")

    shutil.copytree(ROOT / "deploy/slurm", tmp_path, dirs_exist_ok=True)
    monkeypatch.setenv("MBMLMC_HOST", "127.0.0.1")
    monkeypatch.setenv("MBMLMC_TLS", str(tmp_path / "my keys; $HOME"))
    assert "SLURM refuses" in mbmlmc("cluster", "slurm", "--queue=none", status=2).stderr
    slurm("sbatch", "scheduler.sbatch", "--maximum=2", "--idle=0")
    address = address_in(tmp_path / "scheduler.address")
    assert address.startswith("tls://127.0.0.1:") and not jobs()
    with mb.connect(address) as client:
        handle = mb.submit(plate(), 5e-4, method="mc", client=client)
        slurm("scancel", early := until(jobs, pause=0.2)[0])  # before its worker has connected
        until(lambda: handle.status()["levels"] and handle.status()["workers"] == 2)
        assert early not in jobs()
        assert "--lifetime" in slurm("scontrol", "write", "batch_script", jobs()[0], "-")
        slurm("scancel", jobs()[0])
        until(lambda: handle.status()["workers"] == 1)
        assert not handle.done()
        result = handle.result(240)
        until(lambda: not jobs(), pause=0.3)
    assert result.converged
    assert result.mean().value == pytest.approx(
        run(CaseProblem(plate()), 2e-4)["qoi"]["q"]["mean"], abs=2e-3
    )


def test_commands_that_fail_or_hang_are_tried_again(slurm, tmp_path, monkeypatch, caplog):
    def wrap(name):
        """The real command, after the script of its name in `tmp_path`, which runs once."""
        once = tmp_path / name
        (wrapper := tmp_path / "bin" / name).write_text(
            f"#!/bin/sh\nmv {once} {once}.ran 2>/dev/null && . {once}.ran\n"
            f'exec {shutil.which(name)} "$@"\n'
        )
        wrapper.chmod(0o755)
        return once.write_text

    (tmp_path / "bin").mkdir()
    sbatch, squeue, scancel = map(wrap, ["sbatch", "squeue", "scancel"])
    monkeypatch.setenv("PATH", f"{tmp_path}/bin{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(ours, "_PATIENCE", 2)
    monkeypatch.setattr(ours, "_POLL", 0.1)
    busy = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1\n"
    sbatch(f"cp {tmp_path}/sbatch.ran {tmp_path}/sbatch; {busy}")  # each time, so every trial too
    options = {"dashboard": None, "tls": None, "no_tls": True, "minimum": 1, "maximum": 1}
    with serve("slurm", host="127.0.0.1", port=0, idle=0, **options) as cluster:
        scheduler = cluster.scheduler
        until(lambda: "Socket timed out" in scheduler.mbmlmc_trouble)
        sbatch(busy)  # once more
        until(lambda: scheduler.workers and not scheduler.mbmlmc_trouble)
        assert "Trying again in 2 s" in caplog.text and "Trying again in 4 s" in caplog.text
        squeue("sleep 600")
        until(lambda: "squeue timed out" in scheduler.mbmlmc_trouble)
        until(lambda: not scheduler.mbmlmc_trouble)
        assert len(slurm("squeue", "-h", "-o", "%i")) == 1
        scancel("sleep 600")
    assert (tmp_path / "scancel.ran").exists() and "Traceback" not in caplog.text
