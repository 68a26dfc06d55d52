import os
import signal
import threading
import time
from pathlib import Path

import duckdb
import lasthop
import nbclient
import nbformat
import polars as pl
import pyarrow.parquet
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal

STUDY = """
inputs = ["../traces/sample.pcap.zst", "20Mbps"]
schemes = ["cubic", "bbr"]
duration = "300s"
seeds = 12
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lasthop.examples()
    Path("pipelines/study.toml").write_text(STUDY)
    return tmp_path


def test_a_replay_gives_frames_that_duckdb_and_pyarrow_read_too(folder):
    dataset = lasthop.replay("traces/sample.pcap.zst", scheme=["cubic", "bbr"], seeds=3, settings={"buffer": "80p"})
    assert dataset.runs["scheme"].sort().to_list() == ["bbr"] * 3 + ["cubic"] * 3
    assert len(dataset.runs.to_pandas()) == 6
    assert "base RTT" in dataset._repr_html_()
    for table in dataset.tables:
        rows = dataset.scan(table).select(pl.len()).collect().item()
        assert duckdb.sql(f"SELECT COUNT(*) FROM 'out/{table}/*.parquet'").fetchall() == [(rows,)]
        assert pyarrow.parquet.read_table(f"out/{table}").num_rows == rows


def test_classify_and_ingest_take_flags_without_values(folder):
    accuracy = lasthop.classify("traces/recordings/call/receiver.pcap.zst", lda="spike", labels_beside=True).accuracy
    assert accuracy.height == 1
    assert lasthop.ingest("traces/sample.pcap.zst", packets=True, output="packets").packets.height > 1000


def test_an_error_carries_the_commands_message(folder):
    with pytest.raises(lasthop.LasthopError, match="cubic"):
        lasthop.replay("1Mbps", scheme="cubix")
    with pytest.raises(lasthop.LasthopError, match="manifest"):
        lasthop.open("traces")


def test_an_interrupt_stops_the_work_and_leaves_it_resumable(folder):
    # A shell starts a background job with interrupts ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        lasthop.run("pipelines/study.toml", seeds=100_000)
    assert lasthop.run("pipelines/study.toml", seeds=2).runs.height == 8


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_a_local_run(folder, monkeypatch):
    summaries = []
    call = lasthop.command.call
    monkeypatch.setattr(lasthop.command, "call", lambda *given, **named: summaries.append(call(*given, **named)))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))
        parts_at_the_kill = []

        def kill():
            while not (parts := list(folder.glob("spread/runs/*.parquet"))):
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            parts_at_the_kill.extend(parts)

        threading.Thread(target=kill, daemon=True).start()
        spread = lasthop.run("pipelines/study.toml", output="spread", client=client, shards=12)
    assert 0 < len(parts_at_the_kill) < 12
    assert (summaries[-1]["computed"], summaries[-1]["reused"]) == (0, 48)
    local = lasthop.run("pipelines/study.toml", output="local")
    for table in ("runs", "flows", "links"):
        assert_frame_equal(spread.scan(table).collect(), local.scan(table).collect(), check_row_order=False)


def test_the_tour_runs(tmp_path):
    tour = nbformat.read(Path(__file__).parents[2] / "reports/tour.ipynb", as_version=4)
    nbclient.NotebookClient(tour, resources={"metadata": {"path": str(tmp_path)}}).execute()
    assert any("image/png" in output.get("data", {}) for cell in tour.cells for output in cell.get("outputs", []))
