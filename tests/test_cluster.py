"""The fit on a real Dask cluster on loopback."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qiskit_hamlearn import AerMPSSampler, HamiltonianLearner, TrotterEvolution, analyze, models
from tests.oracles import random_hamiltonian

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def test_a_fit_gives_the_same_numbers_when_a_worker_dies():
    model = models.tfim(14)
    pub = TrotterEvolution(random_hamiltonian(model, 0)), model
    local = HamiltonianLearner(AerMPSSampler(seed=1), seed=2).run([pub], shots=10_000).result()[0]
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as background,
    ):
        pids = {nanny.worker_address: nanny.pid for nanny in cluster.workers.values()}
        fit = background.submit(analyze, local.record, executor=client)
        while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
            assert not fit.done()
            time.sleep(0.005)
        psutil.Process(pids[busy[0]]).kill()
        assert not fit.done()
        remote = fit.result()
    np.testing.assert_array_equal(remote.data.coeffs, local.data.coeffs)
    np.testing.assert_array_equal(remote.data.stds, local.data.stds)
