"""How output names the data that a protocol chooses on. Light, so that printing needs no RecBole."""

SETTINGS_ON_TEST = "settings chosen on test data"


def chosen_on(protocol: str | None) -> str:
    return "test" if protocol == "paper" else "validation"
