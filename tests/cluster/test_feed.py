from pathlib import Path

from distributed import Client

from jstl_cluster.feed import feed, items_per_task
from jstl_cluster.pool import Pool


def test_tasks_end_no_more_often_with_thousands_of_workers_and_all_get_some():
    for workers in (1, 40, 200, 5000):
        assert workers / items_per_task(10**6, workers) <= 40
        assert 10_000 // items_per_task(10_000, workers) >= workers


def test_many_workers_get_larger_tasks_and_each_item_is_done_once(tmp_path):
    files = [tmp_path / str(number) for number in range(500)]
    with Client(
        n_workers=1,
        threads_per_worker=80,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        assert sorted(feed(Pool(client), Path.mkdir, files, print)) == sorted(files)
        assert client.cluster.workers[0].state.executed_count == 167  # three to a task
