import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import bayes_ppo as bp
from bayes_ppo.cli import main

pytestmark = pytest.mark.slow

SMALL = {"replications": 2, "n": 600, "progressbar": False}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    checkpoint = tmp_path_factory.mktemp("study") / "checkpoint.jsonl"
    return bp.replicate(workers=2, checkpoint=checkpoint, **SMALL), checkpoint


def test_the_tables_summarise_every_fit(study):
    result = study[0]
    assert len(result.estimates) == 6 * 2 * 9 * 4
    row = result.tables[1].loc[0.2, 0.05, "ppo", "x1"]
    own = result.estimates.query(
        "false_negative_rate == 0.2 and false_positive_rate == 0.05 and estimator == 'ppo' "
        "and term == 'x1'"
    )
    assert (row["paper"], row["mean"]) == (1.705, pytest.approx(own.estimate.mean()))
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean((own.estimate - 2) ** 2)))
    assert row["boundary"] + row["failed"] == (own.status != "regular").mean()
    assert result.tables[2].loc[(0.2, 0.2, "determinant"), "paper"] == 29
    scaled = result.tables[4].loc[0.05, 0.05, "ppo_sml"]
    assert np.sum(scaled["scaled_mean"] ** 2) + (
        scaled["scaled_truth"].iloc[0] / 2
    ) ** 2 == pytest.approx(1)


def test_an_interrupted_study_resumes_with_other_workers(tmp_path, study):
    lines = study[1].read_text().splitlines(keepends=True)
    checkpoint = tmp_path / "checkpoint.jsonl"
    checkpoint.write_text("".join(lines[:8]) + lines[8][:40])
    pd.testing.assert_frame_equal(
        bp.replicate(workers=1, checkpoint=checkpoint, **SMALL).estimates,
        study[0].estimates,
        check_exact=True,
    )
    assert len(checkpoint.read_text().splitlines()) == len(lines)
    with pytest.raises(bp.SpecError, match="other settings"):
        bp.replicate(checkpoint=checkpoint, random_seed=1, **SMALL)


@pytest.mark.parametrize("content", [b'{"mine": 1}', b"a,b\n1,2\n", b"\x89HDF\xff"])
def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path, content):
    path = tmp_path / "mine"
    path.write_bytes(content)
    with pytest.raises(bp.SpecError, match="not a checkpoint"):
        bp.replicate(checkpoint=path, **SMALL)
    assert path.read_bytes() == content


def test_dask_survives_the_loss_of_a_worker(tmp_path, study):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster:
        killed = []

        def kill_a_busy_worker():
            for _ in range(6000):
                nanny = cluster.workers[0]
                worker = cluster.scheduler.workers.get(nanny.worker_address)
                if worker and worker.processing:
                    killed.append(nanny.pid)
                    return nanny.process.process._process.kill()
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        arguments = ["--tables", "1", "--replications", "2", "--n", "600", "--out", str(tmp_path)]
        assert main(["replicate", "--scheduler", cluster.scheduler_address, *arguments]) == 0
        killer.join()
    assert killed
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "table_1.csv")["mean"], study[0].tables[1]["mean"], rtol=1e-12
    )


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM")
def test_sigterm_leaves_no_worker_behind():
    program = (
        "from bayes_ppo.studies.runner import run_tasks\n"
        "def wait(_):\n"
        "    import time\n"
        "    print('working', flush=True)\n"
        "    time.sleep(600)\n"
        "run_tasks(wait, [(1,)], workers=1, progressbar=False)"
    )
    study = subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, text=True)
    assert study.stdout.readline() == "working\n"
    study.terminate()
    assert study.communicate(timeout=60)[0] == ""  # the pipe closes when its last holder ends
