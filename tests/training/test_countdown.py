import re

import pytest

import recbole_hetrofair as hetrofair
from recbole_hetrofair.training.countdown import Countdown


@pytest.mark.parametrize(("epochs", "text"), [(0, ""), (5, "55 s"), (20, "3 min"), (400, "1 h 13 min")])
def test_the_least_time_goes_by_the_quickest_epoch(epochs, text):
    countdown = Countdown()
    countdown.add_epoch(90)
    assert countdown.time_left(epochs) == ""
    countdown.add_epoch(10)
    countdown.add_validation(1)
    assert countdown.time_left(epochs, validations=epochs) == (text and f"  at least {text} left")


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"epochs": 50, "stopping_step": 3}, [("0/3", "3"), ("1/3", "2"), ("2/3", "1"), ("3/3", "0")]),
        ({"epochs": 2, "stopping_step": 3}, [("0/3", "1"), ("1/3", "0")]),
        ({"epochs": 50, "stopping_step": 1, "eval_step": 2}, [("0/2", "2"), ("1/2", "1"), ("2/2", "0")]),
    ],
)
def test_each_epoch_shows_its_patience_and_what_is_left(quick, caplog, monkeypatch, settings, expected):
    monkeypatch.setattr(Countdown, "time_left", lambda self, epochs, validations=0: f" {epochs} epochs left")
    with caplog.at_level("INFO", "recbole_hetrofair"):
        hetrofair.run(
            "BPR", **quick | settings | {"learning_rate": 1e-30, "protocol": "paper"}
        )  # so no epoch is a gain
    assert re.findall(r"(\d+/\d+) since best (\d+) epochs left", caplog.text) == expected
