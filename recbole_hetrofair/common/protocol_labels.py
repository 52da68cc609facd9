"""How output names the rows that a protocol chooses on. Light, so that printing needs no RecBole."""


def chosen_on(protocol: str | None) -> str:
    return "test" if protocol == "paper" else "validation"
