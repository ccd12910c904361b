"""A store on a mock of S3."""

import pytest
import s3fs
from cases import plate
from processes import free_port, listening, until
from serial import run

import mbmlmc_dask as mb
from mbmlmc_dask.models.problem import CaseProblem


def test_a_store_on_s3(client, processes):
    port = free_port()
    processes.start("moto_server", "-H", "127.0.0.1", "-p", port)
    until(lambda: listening(port))
    options = {
        "endpoint_url": f"http://127.0.0.1:{port}",
        "key": "dummy-key",
        "secret": "dummy-secret",
        "client_kwargs": {"region_name": "us-east-1"},
    }
    files = s3fs.S3FileSystem(**options)
    files.call_s3("create_bucket", Bucket="runs")
    where = {"store": "s3://runs/a.zarr", "storage_options": options}
    assert (
        not mb.submit(plate(), 0.005, method="mc", client=client, max_samples=30, **where)
        .result()
        .converged
    )
    result = mb.resume(client=client, **where).result()
    assert result.qoi == run(CaseProblem(plate()), 0.005, method="mc")["qoi"]
    assert (
        mb.open_run(**where).samples["/levels/fine"].sizes["sample"] == result.levels[0]["samples"]
    )
    assert b"dummy" not in files.cat("runs/a.zarr/zarr.json")
    with pytest.raises(mb.InputError, match="never overwritten"):
        mb.submit(plate(), 0.1, client=client, **where)
    with pytest.raises(mb.InputError, match="cannot write the store"):
        mb.submit(plate(), 0.1, client=client, store="s3://missing/a.zarr", storage_options=options)
