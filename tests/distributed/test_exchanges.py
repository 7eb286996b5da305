"""What the ranks send each other. Three ranks run as threads, which pass real bytes in place of torch.distributed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest
import torch

from tandem import TandemError
from tandem.distributed import sharding
from tandem.distributed.environment import ClusterEnvironment
from tandem.distributed.sharding import ProcessGroup, map_to_leader, sharded_map, sharded_total
from tandem.distributed.statistics import Statistics, total

RANKS = 3


class Network:
    """The three collectives of ``torch.distributed`` that Tandem uses, with the pickled bytes that each rank got."""

    def __init__(self):
        self.barrier = threading.Barrier(RANKS, timeout=20)
        self.slots = [None] * RANKS
        self.received = [0] * RANKS
        self.own = threading.local()

    def exchange(self, value):
        self.slots[self.own.group.rank] = value
        self.barrier.wait()
        values = list(self.slots)
        self.barrier.wait()
        return values

    def gather_object(self, value, parts=None, dst=None):
        values = self.exchange(value)
        if dst in (None, self.own.group.rank):
            parts[:] = values
            self.received[self.own.group.rank] += sum(len(part or b"") for part in values)

    def all_gather_object(self, parts, value):
        self.gather_object(value, parts)

    def all_reduce(self, tensor):
        assert tensor.is_contiguous()
        tensor.copy_(torch.stack(self.exchange(tensor.clone())).sum(0))

    def __getattr__(self, name):  # so that it also stands for the group of the calling thread
        return getattr(self.own.group, name)

    def run(self, function):
        def as_rank(rank):
            self.own.group = ProcessGroup(rank, RANKS, RANKS)
            return function()

        with ThreadPoolExecutor(RANKS) as pool:
            return list(pool.map(as_rank, range(RANKS)))


@pytest.fixture
def network(monkeypatch):
    network = Network()
    monkeypatch.setattr(sharding, "dist", network)
    monkeypatch.setattr(sharding, "_group", network)
    monkeypatch.setattr(sharding, "thread_map", lambda function, items, label: map(function, items))
    return network


@dataclass
class Largest(Statistics):
    value: torch.Tensor

    def __iadd__(self, other):
        return Largest(torch.maximum(self.value, other.value))


@dataclass
class Mixed(Statistics):
    moments: torch.Tensor
    count: int
    keys: list
    by_key: dict
    largest: Largest


def statistics_of(item):
    moments = torch.randn(100, 200, dtype=torch.float64, generator=torch.Generator().manual_seed(item)).T
    by_key = {item % 2: moments[0].clone(), "all": moments.sum()}
    return Mixed(moments, item, [torch.arange(item)], by_key, Largest(torch.tensor(float(item))))


@pytest.mark.parametrize("items", [1, 2, 7])
def test_all_ranks_get_the_sum_and_dense_tensors_are_not_pickled(network, items):
    expected = total(map(statistics_of, range(items)))
    for found in network.run(lambda: sharded_total(statistics_of, range(items), "")):
        torch.testing.assert_close(found.moments, sum(statistics_of(item).moments for item in range(items)))
        torch.testing.assert_close(found.by_key, expected.by_key)
        assert found.count == sum(range(items))
        assert sorted(map(len, found.keys)) == list(range(items))
        assert found.largest.value == items - 1
    assert max(network.received) < expected.moments.numel() * 8 / 10


def test_tensors_of_different_shapes_are_refused_on_every_rank(network):
    def add():
        with pytest.raises(TandemError, match="Give it one shape"):
            sharded_total(lambda size: Mixed(torch.zeros(size), 0, [], {}, Largest(torch.zeros(()))), [1, 2, 3], "")

    network.run(add)


@pytest.mark.parametrize("items", [0, 2, RANKS * sharding.ROUND + 4])
def test_what_is_only_stored_reaches_rank_zero_alone_and_in_order(network, items):
    assert network.run(lambda: list(map_to_leader(str, range(items), ""))) == [list(map(str, range(items))), [], []]
    assert network.received[1:] == [0, 0]
    assert network.run(lambda: list(sharded_map(str, range(items), ""))) == [list(map(str, range(items)))] * RANKS


def test_ranks_take_the_gpus_that_are_named():
    environment = ClusterEnvironment(3, 2, 2, "127.0.0.1", 1, cuda=True, threads=1, timeout=1, gpus=[5, 2])
    assert environment.group.device == "cuda:2"
    assert environment.group.gpus == (5, 2)
