"""Writes a made-up shop to the working folder: orders.csv and items.csv, with the ids and columns that the docs name.

python examples/make_shop.py
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

N_USERS = 600
N_ITEMS = 1000
N_ORDERS = 8000
DAYS = 100
NOUNS = {
    "shoes": ["sneaker", "loafer", "sandal"],
    "boots": ["hiking boot", "rain boot", "work boot"],
    "Printers": ["laser printer", "photo printer", "label printer"],
    "paper": ["copy paper", "notebook", "envelope"],
    "kitchen": ["kettle", "frying pan", "teapot"],
    "garden": ["spade", "hose", "planter"],
}
ADJECTIVES = ["classic", "compact", "light", "sturdy", "recycled", "deluxe", "basic"]
COMPANIES = ["Acme", *(f"Company {number}" for number in range(2, 31))]


def make_items(generator: np.random.Generator) -> pd.DataFrame:
    categories = generator.choice(list(NOUNS), N_ITEMS)
    company_sizes = 1 / np.arange(1, len(COMPANIES) + 1)
    return pd.DataFrame(
        {
            "item_id": [f"B{number:05}" for number in range(N_ITEMS)],
            "title": [f"{generator.choice(ADJECTIVES)} {generator.choice(NOUNS[name])}" for name in categories],
            "category": categories,
            "brand": generator.choice(COMPANIES, N_ITEMS),
            "seller": generator.choice(COMPANIES, N_ITEMS, p=company_sizes / company_sizes.sum()),
            "price": generator.lognormal(3, 0.7, N_ITEMS).round(2),
            "promoted": np.where(generator.random(N_ITEMS) < 0.05, "yes", "no"),
        }
    )


def make_orders(items: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Items come out over time and then fade, and the last few are still new. Each user prefers one category."""
    users = ["ann", *(f"{number:03}" for number in range(1, N_USERS))]
    favourites = generator.choice(list(NOUNS), N_USERS)
    categories = items["category"].to_numpy(str)
    release_days = np.linspace(-DAYS, 1.02 * DAYS, N_ITEMS)
    appeal = generator.lognormal(0, 1, N_ITEMS)
    rows = []
    for day in np.linspace(0, DAYS, N_ORDERS):
        user = generator.integers(N_USERS)
        ages = day - release_days
        odds = appeal * np.where(ages < 0, 0, np.exp(-ages / 40)) * np.where(categories == favourites[user], 20, 1)
        basket = generator.choice(items["item_id"], generator.integers(1, 4), replace=False, p=odds / odds.sum())
        time = pd.Timestamp("2024-01-01") + pd.Timedelta(days=day).round("s")
        rows += [(users[user], item, time) for item in basket]
    return pd.DataFrame(rows, columns=["user_id", "item_id", "timestamp"])


def main() -> None:
    for name in ("orders.csv", "items.csv"):
        if Path(name).exists():
            sys.exit(f"{name} exists already, and is left as it is. Run this in another folder.")
    generator = np.random.default_rng(0)
    items = make_items(generator)
    make_orders(items, generator).to_csv("orders.csv", index=False)
    items.to_csv("items.csv", index=False)
    print("Wrote orders.csv and items.csv")


if __name__ == "__main__":
    main()
