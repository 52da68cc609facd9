import threading

from recbole_hetrofair.core.runtime import sharing


def test_an_idle_team_is_held_only_while_the_cores_are_contended(monkeypatch):
    teams, held = [], []

    class Thread:
        def __init__(self, target, args, daemon):
            self.start = lambda: teams.extend(args)

    def shares(*_):
        for share in [0, 0.1, 0.5, 0.5, 0.1, 0, 0, 0, 0, 0, 0.5]:
            yield share
            held.append(sum(not released.is_set() for released in teams))

    monkeypatch.setattr(sharing, "_waiting_shares", shares)
    monkeypatch.setattr(threading, "Thread", Thread)
    sharing._watch(None, None)
    assert held == [0, 0, 1, 1, 1, 1, 1, 1, 1, 0, 1]
    assert all(released.is_set() for released in teams)
