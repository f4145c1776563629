"""Python's multiprocessing.Pool and Dask, measured as measure.mjs does."""

import multiprocessing
import statistics
import sys
import time

WORKERS = 2


def echo(value):
    return value


def double(number):
    return number * 2


def rate(run, count, expected):
    run(count // 10)
    start = time.perf_counter()
    results = run(count)
    elapsed = time.perf_counter() - start
    if results != [expected(i) for i in range(count)]:
        sys.exit("Wrong results")
    return count / elapsed


def apply_async(count):
    with multiprocessing.Pool(WORKERS) as pool:
        return rate(lambda n: [each.get() for each in [pool.apply_async(echo, (i,)) for i in range(n)]], count, echo)


def pool_map(count):
    numbers = list(range(count))
    with multiprocessing.Pool(WORKERS) as pool:
        return rate(lambda n: pool.map(double, numbers if n == count else numbers[:n], 10_000), count, double)


def round_trip(count):
    times = []
    with multiprocessing.Pool(WORKERS) as pool:
        for i in range(2 * count):
            start = time.perf_counter()
            if pool.apply(echo, (i,)) != i:
                sys.exit("Wrong result")
            times.append(time.perf_counter() - start)
    return statistics.median(times[count:]) * 1000


def dask(count):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        return rate(lambda n: client.gather(client.map(echo, range(n), pure=False)), count, echo)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](int(sys.argv[2])))
