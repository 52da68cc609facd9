import torch
from torch import nn

from recbole_hetrofair.production.fitting.warm_start import LearnedWeights, warm_start


def model_of(n_users, n_items, first_value=None):
    """Each table counts its rows from `first_value`, or is -1 throughout. The counts include the padding."""
    lengths = {"nodes": n_users + n_items, "users": n_users, "items_and_mask": n_items + 1, "gate": 20, "by_degree": 20}
    model = nn.Module()
    model.relearned_parameters = ("by_degree",)
    for name, length in lengths.items():
        rows = torch.full((length,), -1.0) if first_value is None else torch.arange(first_value, first_value + length)
        model.register_parameter(name, nn.Parameter(rows[:, None].repeat(1, 30)))
    return model


def test_each_table_goes_on_from_the_rows_of_the_same_ids():
    old = LearnedWeights.of(model_of(8, 4, first_value=0.0), list("abcdefg"), list("xyz"))
    model = model_of(9, 5)
    warm_start(model, list("hgfedcba"), list("zwxy"), old)
    found = {name: value[:, 0].tolist() for name, value in model.named_parameters()}
    assert found["users"] == [-1, -1, 7, 6, 5, 4, 3, 2, 1]
    assert found["items_and_mask"] == [-1, 3, -1, 1, 2, 4]
    assert found["nodes"] == [*found["users"], -1, 11, -1, 9, 10]
    assert found["gate"] == list(range(20))
    assert found["by_degree"] == [-1] * 20
