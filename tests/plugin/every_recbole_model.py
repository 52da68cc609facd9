"""Trains, saves, reloads and tests every model that RecBole ships, on tiny generated data, after our import.

Run `python tests/plugin/every_recbole_model.py [MODEL...]`. The quick tests run a sample.
"""

import contextlib
import logging
import os
import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import numpy as np

import recbole_hetrofair  # noqa: F401

USERS, ITEMS, ENTITIES, SIZE = 40, 60, 80, 16
SETTINGS = {
    "epochs": 1,
    "show_progress": False,
    "state": "ERROR",
    "data_path": "data",
    "topk": [5],
    "embedding_size": SIZE,
}
COLUMNS = {"inter": ["user_id", "item_id", "rating", "timestamp"]}
FEATURES = COLUMNS | {"user": ["user_id", "age"], "item": ["item_id", "class"]}
KNOWLEDGE = COLUMNS | {"kg": ["head_id", "relation_id", "tail_id"], "link": ["item_id", "entity_id"]}
RANKING = {"valid_metric": "MRR@5", "load_col": COLUMNS}
LABELLED = {"load_col": FEATURES, "threshold": {"rating": 4}}
BY_FAMILY = {
    "general": RANKING,
    "sequential": RANKING | {"load_col": FEATURES, "train_neg_sample_args": None, "MAX_ITEM_LIST_LENGTH": 10},
    "knowledge_aware": RANKING | {"load_col": KNOWLEDGE},
    "context_aware": LABELLED,
    "exlib": LABELLED,
}
PAIRWISE = {"train_neg_sample_args": {"distribution": "uniform", "sample_num": 1}}
ENTITY_VECTORS = {
    "load_col": KNOWLEDGE | {"ent": ["ent_id", "ent_emb"], "rel": ["rel_id", "rel_emb"]},
    "additional_feat_suffix": ["ent", "rel"],
    "alias_of_entity_id": ["ent_id"],
    "alias_of_relation_id": ["rel_id"],
    "preload_weight": {"ent_id": "ent_emb", "rel_id": "rel_emb"},
    "kg_embedding_size": SIZE,
    "eval_args": {"split": {"LS": "valid_and_test"}, "order": "TO"},
    "repeatable": True,
}
BY_MODEL = {
    **dict.fromkeys(("FPMC", "TransRec"), PAIRWISE),
    **{name: PAIRWISE | {"valid_metric": "AUC"} for name in ("DIN", "DIEN")},
    **dict.fromkeys(("GRU4RecKG", "KSR"), ENTITY_VECTORS),
    "ItemKNN": {"k": 5},
    "NNCF": {"neighbor_num": 5},
    "ConvNCF": {"embedding_size": 64},
    "DGCF": {"train_batch_size": 32},
    "RaCT": {"metrics_k": 10},
    "NCEPLRec": {"rank": 8},
    "NCL": {"num_clusters": 2},
    "SINE": {"prototype_size": 10},
    "LDiffRec": {"n_cate": 1},
}
PRETRAINING = {"pretrain_epochs": 1, "save_step": 1}
STAGES = {"S3Rec": ["pretrain", "finetune"], "RaCT": ["actor_pretrain", "critic_pretrain", "finetune"]}


def write_data():
    generator, folder = np.random.default_rng(0), Path("data/tiny")

    def vector():
        return " ".join(map(str, generator.random(SIZE).round(3)))

    tables = {
        "inter": [
            ("user_id:token", "item_id:token", "rating:float", "timestamp:float"),
            *(
                (user, item, generator.integers(1, 6), time)
                for user in range(USERS)
                for time, item in enumerate(generator.choice(ITEMS, 14, replace=False))
            ),
        ],
        "user": [("user_id:token", "age:token"), *((user, user % 4) for user in range(USERS))],
        "item": [("item_id:token", "class:token_seq"), *((item, f"a{item % 3} b{item % 5}") for item in range(ITEMS))],
        "link": [("item_id:token", "entity_id:token"), *((item, f"e{item}") for item in range(ITEMS))],
        "kg": [
            ("head_id:token", "relation_id:token", "tail_id:token"),
            *(
                (f"e{head}", f"r{step}", f"e{(head * 7 + step + 1) % ENTITIES}")
                for head in range(ENTITIES)
                for step in range(3)
            ),
        ],
        "ent": [("ent_id:token", "ent_emb:float_seq"), *((f"e{entity}", vector()) for entity in range(ENTITIES))],
        "rel": [("rel_id:token", "rel_emb:float_seq"), *((f"r{relation}", vector()) for relation in range(3))],
    }
    folder.mkdir(parents=True)
    for suffix, rows in tables.items():
        (folder / f"tiny.{suffix}").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))


def shipped():
    """Each model's class name and family."""
    import recbole

    found = {}
    for path in sorted(Path(recbole.__file__).parent.glob("model/*_recommender/[!_]*.py")):
        name = re.search(rf"^class ({path.stem})\(", path.read_text(encoding="utf-8"), re.I | re.M)[1]
        found[name] = path.parent.name.removesuffix("_recommender")
    return found


def check(name):
    """In a folder with `write_data`'s files. Raises if a step fails."""
    from recbole.quick_start import load_data_and_model, run_recbole
    from recbole.utils import get_trainer

    settings, checkpoint = SETTINGS | BY_FAMILY[shipped()[name]] | BY_MODEL.get(name, {}), None
    for stage in STAGES.get(name, [None]):
        staged = PRETRAINING | {"train_stage": stage, "pre_model_path": str(checkpoint)} if stage else {}
        folder = f"saved/{name}-{stage}"
        result = run_recbole(name, "tiny", config_dict=settings | staged | {"checkpoint_dir": folder})["test_result"]
        (checkpoint,) = Path(folder).iterdir()
    config, model, _, _, _, test = load_data_and_model(checkpoint)
    again = get_trainer(config["MODEL_TYPE"], name)(config, model).evaluate(test, load_best_model=False)
    assert result.keys() == again.keys()
    assert np.isfinite([*result.values(), *again.values()]).all()
    return result == again


def main(names):
    # RecBole's quick start imports Ray, which reads these once. Nothing here starts it.
    os.environ |= {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    sys.argv[1:], outcomes = [], {"same figures": [], "other figures": [], "lacks a package": [], "FAILED": []}
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_data()
        for name in names or shipped():
            try:
                outcomes["same figures" if check(name) else "other figures"].append(name)
            except ModuleNotFoundError as error:
                outcomes["lacks a package"].append(f"{name} ({error.name})")
            except Exception:
                print(name, traceback.format_exc(-3))
                outcomes["FAILED"].append(name)
    for outcome, models in outcomes.items():
        print(f"{len(models)} {outcome}: {', '.join(models)}")
    return bool(outcomes["FAILED"])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
