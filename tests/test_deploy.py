"""The cluster recipes and the packaging, with real schedulers, SLURM and installers."""

import getpass
import importlib.metadata
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import urllib.request
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from cases import plate, write_case
from processes import BIN, free_port, listening, mbmlmc, until
from serial import run

import mbmlmc_dask as mb
from mbmlmc_dask.fem.problem import FemProblem
from mbmlmc_dask.service.connection import tls_security
from mbmlmc_dask.service.slurm import wall_seconds

ROOT = Path(__file__).parents[1]


def address_in(path):
    return until(lambda: path.exists() and path.read_text().strip())


def workers(client):
    return len(client.nthreads())


def test_a_local_cluster_scales_with_tls(processes, tmp_path):
    flags = "--maximum=2", "--idle=0", "--address-file=address", f"--tls={tmp_path}/keys"
    cluster = processes.start("mbmlmc", "cluster", "local", *flags)
    address = address_in(tmp_path / "address")
    assert address.startswith("tls://127.0.0.1:")
    assert (tmp_path / "keys/tls.key").stat().st_mode & 0o077 == 0
    assert "tls.crt" in mbmlmc("list", "--scheduler", address, status=2).stderr
    with mb.connect(address, tls="keys") as client:
        assert workers(client) == 0
        assert mb.submit(plate(), 0.02, client=client).result().converged
        until(lambda: workers(client) == 0)
        endless = mb.submit(plate(), 2e-5, method="mc", client=client)
        until(lambda: workers(client) == 2)
    cluster.send_signal(signal.SIGTERM)
    assert cluster.wait(60) == 0
    assert mb.open_run(endless.store).status["reason"] == "the scheduler was shut down"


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
        run(FemProblem(plate()), 2e-4)["qoi"]["q"]["mean"], abs=2e-3
    )


@pytest.mark.parametrize(
    "flag", ["--queue=a\nrm -rf x", "--account=$(id)", "--walltime=soon", "--memory=much"]
)
def test_users_text_cannot_reach_a_job_script(flag):
    assert flag[2:6] in mbmlmc("cluster", "slurm", flag, status=2).stderr


def test_wall_times():
    assert list(map(wall_seconds, ["5", "5:30", "1:00:00", "1-2", "1-0:30"])) == [
        300,
        330,
        3600,
        93600,
        88200,
    ]


def manifest(name):
    return yaml.safe_load((ROOT / f"deploy/kubernetes/{name}.yaml").read_text())


def strict(schema):
    """So that a misspelled key fails."""
    if isinstance(schema, dict):
        schema = {key: strict(value) for key, value in schema.items()}
        if schema.get("type") == "object" and "properties" in schema:
            schema.setdefault("additionalProperties", False)
    return schema


@pytest.mark.parametrize("name", ["cluster", "autoscaler"])
def test_manifests_fit_the_operators_definitions(name):
    path = next(
        f for f in importlib.metadata.files("dask-kubernetes") if f.match(f"crds/dask{name}.yaml")
    )
    schema = strict(
        yaml.safe_load(path.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"][
            "properties"
        ]["spec"]
    )
    jsonschema.validate(manifest(name)["spec"], schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(manifest(name)["spec"] | {"replica": 1}, schema)


def test_pods_are_valid_and_have_their_volumes():
    kubernetes_validate.validate(manifest("volume"), "1.33", strict=True)
    for role in ("scheduler", "worker"):
        pod = manifest("cluster")["spec"][role]["spec"]
        kubernetes_validate.validate(
            {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": role}, "spec": pod},
            "1.33",
            strict=True,
        )
        assert {m["name"] for m in pod["containers"][0]["volumeMounts"]} == {
            v["name"] for v in pod["volumes"]
        }
        claims = {
            v["persistentVolumeClaim"]["claimName"]
            for v in pod["volumes"]
            if "persistentVolumeClaim" in v
        }
        assert claims <= {manifest("volume")["metadata"]["name"]}


def test_the_manifests_commands_complete_a_run(processes, tmp_path):
    port, dashboard = free_port(), free_port()
    tls_security(tmp_path / "tls", create=True)
    local = {
        "/etc/mbmlmc": tmp_path,
        "0.0.0.0": "127.0.0.1",
        "mbmlmc-scheduler": "127.0.0.1",
        "8786": port,
        "8787": dashboard,
    }

    def here(text):
        return re.sub("|".join(map(re.escape, local)), lambda match: str(local[match[0]]), text)

    for role in ("scheduler", "worker"):
        container = manifest("cluster")["spec"][role]["spec"]["containers"][0]
        env = {"DASK_WORKER_NAME": "pod"} | {e["name"]: here(e["value"]) for e in container["env"]}
        processes.start(
            *(
                re.sub(r"\$\((\w+)\)", lambda m, env=env: env[m[1]], here(a))
                for a in container["args"]
            ),
            env=env,
        )
    until(lambda: listening(port))
    result = mbmlmc(
        "run",
        write_case(Path("c.toml")),
        "--tol=0.02",
        f"--scheduler=tls://127.0.0.1:{port}",
        "--json",
    )
    assert result["converged"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert "workers" in json.load(
        direct.open(f"http://127.0.0.1:{dashboard}/api/v1/adaptive_target")
    )
    assert [
        direct.open(f"http://127.0.0.1:{dashboard}/{page}").status for page in ("health", "mlmc")
    ] == [200, 200]


def test_installed_from_a_wheel_and_from_git(tmp_path, monkeypatch):
    def uv(*words):
        subprocess.run([BIN / "uv", *words, "--quiet"], check=True, timeout=400)

    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    uv("build", "--wheel", ROOT, f"--out-dir={tmp_path}", f"--python={sys.executable}")
    uv("venv", "new", f"--python={sys.executable}")
    for source in (next(tmp_path.glob("*.whl")), f"git+file://{ROOT}"):
        pinned = f"--constraints={ROOT}/constraints.txt"
        uv("pip", "install", "--python=new", "--reinstall-package=mbmlmc-dask", pinned, source)
        output = subprocess.check_output(
            ["new/bin/mbmlmc", "run", "heat", "--tol=0.5", "--json"], timeout=200
        )
        assert json.loads(output)["qoi"]["q1"]["mean"] == pytest.approx(5.59, abs=1.2)
