import random
import threading
from concurrent.futures import Future, wait

import pytest

from rampwatch.stream.live import group_commit
from rampwatch.stream.live.group_commit import FEWEST_MESSAGES, MOST_ITEMS, MOST_MESSAGES, GroupCommit


@pytest.fixture
def commits(monkeypatch):
    """Its groups never come due by their age."""
    monkeypatch.setattr(group_commit, "GATHER_S", 3600.0)
    return GroupCommit()


def receive(commits, messages):
    for number in range(messages):
        commits.put(number, 1)


def taking(commits):
    group = Future()
    threading.Thread(target=lambda: group.set_result(commits.take()), daemon=True).start()
    return group


def commit(commits):
    group = taking(commits).result(60)
    commits.release()
    return group


def is_due_at(commits, messages):
    receive(commits, messages - 1)
    group = taking(commits)
    is_early = bool(wait([group], 0.05).done)
    receive(commits, 1)
    count = len(group.result(60))
    commits.release()
    return not is_early and count == messages


def test_at_first_a_few_messages_make_a_group(commits):
    assert is_due_at(commits, FEWEST_MESSAGES)


@pytest.mark.parametrize("window", [10, 20, 32, 100, 400])
def test_groups_grow_to_the_brokers_window_and_never_past_it(commits, window):
    receive(commits, FEWEST_MESSAGES)
    taking(commits).result(60)
    receive(commits, window - FEWEST_MESSAGES)
    commits.release()
    receive(commits, FEWEST_MESSAGES)
    assert len(commit(commits)) == window
    assert is_due_at(commits, min(window, MOST_MESSAGES))


def test_a_window_that_has_shrunk_stalls_the_broker_only_once(commits, monkeypatch):
    receive(commits, 100)
    commit(commits)
    receive(commits, 20)
    with monkeypatch.context() as patch:
        patch.setattr(group_commit, "GATHER_S", 0.0)
        assert len(commit(commits)) == 20
    assert is_due_at(commits, 20)


def test_a_flood_that_needs_no_acknowledgement_comes_in_bounded_groups(commits):
    for number in range(2 * MOST_ITEMS + 7):
        commits.put(number)
    assert [len(commit(commits)) for _ in range(3)] == [MOST_ITEMS, MOST_ITEMS, 7]


def test_an_idle_queue_gives_an_empty_group():
    assert GroupCommit().take() == []


@pytest.mark.parametrize("seed", range(3))
def test_every_item_comes_once_and_in_order_while_another_thread_puts(seed):
    commits, chance, taken = GroupCommit(), random.Random(seed), []

    def put():
        for number in range(20_000):
            commits.put(number, chance.choice([0, 0, 1, 7, 200]))

    putting = threading.Thread(target=put)
    putting.start()
    while putting.is_alive() or len(commits):
        taken += commits.take()
        commits.release()
    assert taken == list(range(20_000))
