"""The cluster recipes, with real schedulers."""

import importlib.metadata
import json
import re
import signal
import urllib.request
from pathlib import Path

import jsonschema
import kubernetes_validate
import pytest
import yaml
from cases import plate, write_case
from processes import free_port, listening, mbmlmc, until

import mbmlmc_dask as mb
from mbmlmc_dask.cluster.slurm import wall_seconds
from mbmlmc_dask.cluster.tls import tls_security

ROOT = Path(__file__).parents[2]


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
