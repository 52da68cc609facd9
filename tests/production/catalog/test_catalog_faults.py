"""Catalogues as shops export them, through the public interface alone."""

import csv
import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import FAULTS
from servers import serving

import recbole_hetrofair as hetrofair

LOG = FAULTS / "tiny.csv"
IDS = [str(number) for number in range(101, 125)]
FIT = "fit", LOG, "--model=LocalRidge", "--preset=None", "--output=m.model"


def fit(catalog, log=LOG, **flags):
    return hetrofair.fit(log, "LocalRidge", catalog=catalog, preset=None, **flags)


@pytest.fixture(scope="module")
def plain_model():
    return fit(None)


@pytest.fixture
def read(plain_model):
    """A refresh reads a first catalogue as a fit does, and is quicker."""

    def with_catalog(catalog, **flags):
        return hetrofair.refresh(LOG, plain_model, "m.model", catalog=catalog, **flags)

    return with_catalog


@pytest.fixture
def listed(cli):
    """The items of m.model that pass these conditions on the command line."""

    def items(*conditions):
        flags = [f"--where={condition}" for condition in conditions]
        printed = cli("recommend", "--model_file=m.model", "--users=visitor", "--k=1000", *flags)
        return {row["item_id"] for row in csv.DictReader(io.StringIO(printed))}

    return items


def passing(model, **where):
    return set(model.recommend_one(k=1000, where=where).items)


def table(**columns):
    """The log's 22 items and two new ones, with each column's cells repeated to that length."""
    return pd.DataFrame({"id": IDS} | {name: (cells * 24)[:24] for name, cells in columns.items()})


def with_new_item(catalog, **cells):
    """A new item's neighbours rest on its text alone."""
    return pd.concat([catalog, pd.DataFrame([{"id": "new", **cells}])])


def nearest(model, item="new", k=1):
    return set(model.similar(item, k=k)["similar_item_id"])


def page_of(model):
    hetrofair.write_page(model, "page.html")
    return Path("page.html").read_text()


def test_lists_and_paths_are_split_and_the_summary_says_so(cli, listed):
    printed = cli(*FIT, f"--catalog={FAULTS / 'comma-tags.csv'}")
    assert len(listed("Tags=gift")) == 13
    assert len(listed("Categories=Home")) == 24
    assert len(listed("Categories=Home > mug")) == len(listed("Categories=Home>mug")) == 6
    assert listed("Tags=red, gift") == passing(hetrofair.load("m.model"), Tags="red, gift") == {"102", "104"}
    assert len(listed("Tags=red,gift")) == 14
    assert "Tags at commas; Categories at the > of its paths. --split_columns" in printed


@pytest.mark.parametrize(
    ("column", "cells", "value", "count"),
    [
        ("Tags", ["red; gift", "blue"], "gift", 12),
        ("genre", ["Action, Adventure", "Comedy"], "Action", 12),
        ("Tags", ["['red', 'gift']", "['blue']", "[]"], "gift", 8),
        ("Tags", ["['red' 'gift']", "['blue']"], "gift", 12),
        ("Tags", ['{red,"for her"}', "{}"], "for her", 12),
        ("genres", ["[{'id': 16, 'name': 'Animation'}]", "[{'id': 35, 'name': 'Comedy'}]"], "Comedy", 12),
        ("Categories", ["Clothing > Hats, Sale", "Clothing > Caps\\, Berets", "Music"], "Clothing", 16),
        ("Categories", ["Clothing > Hats, Sale", "Clothing > Caps\\, Berets", "Music"], "Caps, Berets", 8),
        ("category", ["Food, Beverages & Tobacco > Tea", "Food, Beverages & Tobacco > Wine"], "Tea", 12),
        ("categories", ["Default/Men/Tops,Default/Sale", "Default/Women"], "Default/Men", 12),
        ("category", ["Design &amp; Illustration", "Games"], "Design & Illustration", 12),
    ],
)
def test_other_spellings_of_lists_and_paths(read, column, cells, value, count):
    assert len(passing(read(table(**{column: cells})), **{column: value})) == count


def test_names_amounts_and_dates_with_commas_stay_whole(read, listed):
    names = {
        "made_by": ["Acme, Inc.", "Bolt, Inc.", "Acme"],
        "publisher": ["Activision, Aspyr", "Activision", "Aspyr"],
        "category": ["Creams, Gels & Lotions", "Creams", "Caps, Foils & Wraps"],
        "origin": ["Portland, OR", "Salem, OR", "Austin, TX"],
        "price": ["1,299", "2,299", "1,499", "2,499"],
        "list_price": ["$1,299.00", "$2,299.00", "$1,499.00", "$2,499.00"],
        "added": ["Jan 15, 2024", "Jan 15, 2023", "Feb 2, 2024", "Feb 2, 2023"],
    }
    assert read(table(**names)).filter_values.keys() == names.keys()
    for column, values in hetrofair.load("m.model").filter_values.items():
        assert sorted(values) == sorted(names[column])
    assert len(listed("made_by=Acme, Inc.")) == 8


def test_the_flag_decides_what_is_split(read, caplog):
    items = table(publisher=["Activision, Aspyr", "Aspyr"], Tags=["red, gift", "gift"])
    model = read(items, split_columns="publisher,tags:none,nope")
    assert (len(passing(model, publisher="Aspyr")), len(passing(model, Tags="gift"))) == (24, 12)
    assert "--split_columns has no effect on 'nope'" in caplog.text
    assert len(passing(read(items, split_columns=[]), Tags="gift")) == 12


def test_a_refresh_splits_as_the_fit_did():
    model = fit(table(style=["red, gift", "gift"], line=["Home", "Garden"]))
    newer = table(style=["plain, small", "old"], line=["Home, Garden", "Home", "Garden"])
    model = hetrofair.refresh(LOG, model, catalog=newer)
    assert (len(passing(model, style="small")), len(passing(model, line="Home"))) == (12, 8)


@pytest.mark.parametrize("name", ["stock-true.csv", "stock-true.jsonl"])
def test_booleans_match_by_value(read, listed, name):
    model = read(FAULTS / name)
    assert [len(passing(model, in_stock=value)) for value in (True, "true", [True], False)] == [16, 16, 16, 8]
    assert len(listed("in_stock=TRUE")) == len(listed("in_stock=yes")) == 16


@pytest.mark.parametrize("cells", [["TRUE", "True", "FALSE"], ["yes", "Y", "no"], [1, 1, 0], ["1.0", "true", "0.0"]])
def test_other_spellings_of_booleans(read, cells):
    model = read(table(in_stock=cells))
    assert [len(passing(model, in_stock=value)) for value in (True, 1, "yes", False)] == [16, 16, 16, 8]


def test_numbers_match_by_value_and_codes_as_text(read, listed):
    model = read(table(price=["9.90", "9.9", "10.0"], preis=["9,90", "5,00"], code=["007", "7"], lang=["no", "en"]))
    assert [len(passing(model, price=value)) for value in (9.9, "9.900", 10)] == [16, 16, 8]
    assert len(passing(model, preis=9.9)) == len(listed("preis=9,9")) == 12
    assert passing(model, code="007") == set(IDS[::2])
    assert passing(model, code=7) == set(IDS[1::2])
    assert passing(model, lang=False) == set()


def test_cells_as_a_spreadsheet_shows_them(read):
    prices = ["1,234.50", "1.234,50", "1\u00a0234,50", "１２３４．５", "#DIV/0!", "9.90"]
    model = read(table(price=prices, line=["Men’s", "Men's", "Kids"], added=["15 Jan 2024", "February 2, 2024"]))
    assert len(passing(model, price=1234.5)) == len(passing(model, line="Men's")) == 16
    assert model.figures["catalog"]["without_value"]["price"] == 4
    assert model.figures["catalog"]["text_columns"] == ["line"]


def test_where_over_http_reads_values_as_python_does(read):
    items = pd.read_csv(FAULTS / "shop-items-odd.csv", dtype=str)[:24].assign(item_id=IDS)
    model = read(items)
    in_stock = (items["in_stock"] == "true").sum()
    asked = [("in_stock", True, in_stock), ("in_stock", [True], in_stock), ("price", [9.9], 24), ("tags", "sale", 24)]
    with serving("m.model") as client:
        for column, value, count in asked:
            answer = client.post("/recommend", json={"k": 100, "where": {column: value}}).json()
            assert {item["item_id"] for item in answer["items"]} == passing(model, **{column: value})
            assert len(answer["items"]) == count
        assert client.post("/recommend", json={"where": {"tags": [None]}}).status_code == 422


@pytest.mark.parametrize("name", ["headless.tsv", "headless.dat"])
def test_a_table_without_a_header(read, name):
    with pytest.raises(hetrofair.HetroFairError, match="--catalog_column"):
        read(FAULTS / name)
    model = read(FAULTS / name, catalog_column=1)
    assert (model.figures["catalog"]["items"], model.new_item_ids) == (24, ["123", "124"])
    assert "red mug" in page_of(model).lower()
    assert "About a" not in page_of(model)


@pytest.mark.parametrize(
    ("header", "column"),
    [("", 1), ("Ref\tKind\tLabel\n", 1), ("Ref\tKind\tLabel\n", "Ref"), ("id\tkind\tlabel\n", None)],
)
def test_a_row_in_the_category_video_is_no_header(read, header, column):
    rows = table(kind=["news", "video"], label=['"Quoted" words, and more', "plain words"]).to_numpy()
    Path("news.tsv").write_text(header + "".join("\t".join(row) + "\n" for row in rows))
    facts = read("news.tsv", catalog_column=column).figures["catalog"]
    assert (facts["items"], facts["new_items"]) == (24, 2)


def test_markup_is_no_text(read):
    model = read(FAULTS / "html.csv")
    assert nearest(model, "124", k=3) == {"121", "122", "123"}


@pytest.mark.parametrize(
    "noise",
    [
        "<style>p { margin: auto }</style><script>track('view')</script>",
        "&lt;div class=&quot;copy&quot;&gt;&amp;nbsp;&lt;/div&gt;",
        "<!-- made with the editor --><![if !supportLists]><br>",
        "NULL",
        "\\N",
        "https://img.example/large/main.jpg, https://img.example/small/main.jpg",
        [{"large": "https://img.example/a.jpg", "variant": "MAIN"}],
        {"colour": None, "is_fragile": True},
    ],
    ids=range(8),
)
def test_what_is_not_text_makes_no_neighbours(read, noise):
    items = table(title=[f"thing{item}" for item in IDS], more=[noise, *[""] * 23])
    items.loc[5, "title"] = "teal kettle with a whistle and a lid"
    model = read(with_new_item(items, title="teal", more=noise), text_columns="title,more")
    similar = model.similar("new", k=5)
    assert similar.loc[similar["score"] > 0, "similar_item_id"].tolist() == ["106"]


def test_null_is_no_value(read):
    model = read(FAULTS / "nulls.csv")
    assert model.filter_values["brand"] == ["Acme"]
    assert model.figures["catalog"]["without_value"]["brand"] == 3


def test_nested_values_are_flattened_or_left_out(read):
    model = read(FAULTS / "nested-meta.jsonl")
    assert "images" not in model.figures["catalog"]["text_columns"]
    assert passing(model, **{"details.Color": "red"}) == {"101", "102", "103", "104"}
    assert len(passing(read(FAULTS / "nested-labels.jsonl"), **{"Labels.colour": "blue", "IsHidden": False})) == 4


@pytest.mark.parametrize("name", ["wrapped-header.csv", "wrapped-header.xlsx"])
def test_a_line_break_in_a_header(read, name):
    facts = read(FAULTS / name).figures["catalog"]
    assert (facts["items"], facts["text_columns"]) == (24, ["title", "description (short)"])


@pytest.mark.parametrize("name", ["brand-before-name.csv", "nested-labels.jsonl"])
def test_the_title_is_the_products_name(read, name):
    page = page_of(read(FAULTS / name))
    assert "red mug" in page
    assert "Acme" not in page


def test_a_title_in_json_is_unpacked_and_one_in_brackets_is_kept(read):
    page = page_of(read(table(title=['{"en": "Teal kettle"}', "[REC]"])))
    assert "[REC]" in page
    assert "Teal kettle" in page
    assert "Teal kettle&quot;" not in page


def test_an_export_with_variants(read, caplog):
    with pytest.raises(hetrofair.HetroFairError, match=r"'Handle', 'Title', 'Variant SKU'.*--catalog_column"):
        read(FAULTS / "handle.csv")
    read(FAULTS / "handle.csv", catalog_column="Variant SKU")
    assert "24 of the catalogue's 48 rows have no title, and so little text, such as '101-L'" in caplog.text


def test_rows_for_further_images_are_left_out(read, caplog):
    Path("items.csv").write_text((FAULTS / "handle.csv").read_text() + "h-124,,,,\n")
    assert read("items.csv", catalog_column="Variant SKU").figures["catalog"]["items"] == 48
    assert "1 rows have no id" in caplog.text


def test_xml_is_refused_with_what_is_read(refusal):
    assert "XML is not read. Export it as CSV" in refusal(*FIT, f"--catalog={FAULTS / 'feed.xml'}")


def test_accents_do_not_count(read):
    items = pd.read_csv(FAULTS / "accents.csv", dtype=str)
    assert nearest(read(with_new_item(items, title="CAFÉ")), k=2) == {"101", "124"}


@pytest.mark.parametrize(("title", "twin"), [("Vitamin C", "101"), ("Vitamin D", "102")])
def test_a_single_letter_counts(read, title, twin):
    items = table(title=["Vitamin C", "Vitamin D", *["red mug"] * 22])
    similar = read(with_new_item(items, title=title)).similar("new", k=2)
    assert similar["similar_item_id"][0] == twin
    assert similar["score"][0] > 1.5 * similar["score"][1]


@pytest.mark.parametrize(("padded", "pair"), [("log", "'101' and '0101'"), ("catalogue", "'0101' and '101'")])
def test_ids_that_lost_their_zeros_are_refused(padded, pair):
    log = pd.read_csv(LOG, dtype=str)
    items = table(title=["red mug", "blue lamp"])
    if padded == "log":
        log = log.replace({"101": "0101", "102": "0102"})
    else:
        items = items.replace({"101": "0101", "102": "0102"})
    with pytest.raises(hetrofair.HetroFairError, match=f"2 ids differ between the catalogue and the log.*{pair}"):
        fit(items, log)


def save_encoder(folder, seed):
    """A tiny one that reads 16 tokens. Its weights are random, so it tells texts apart and no more."""
    transformers = pytest.importorskip("transformers")
    pytest.importorskip("sentence_transformers")
    words = sorted({word for title in pd.read_csv(FAULTS / "long-first.csv")["title"] for word in title.split()})
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "vocab.txt").write_text("\n".join(["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *words]))
    Path(folder, "tokenizer_config.json").write_text(json.dumps({"model_max_length": 16}))
    transformers.set_seed(seed)
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1, "num_attention_heads": 1}
    transformers.BertModel(transformers.BertConfig(vocab_size=5 + len(words), **sizes)).save_pretrained(folder)


@pytest.fixture
def encoded_texts(monkeypatch):
    """All that any encoder is given, with ./encoder to give it to."""
    save_encoder("encoder", seed=0)
    from sentence_transformers import SentenceTransformer

    texts = []
    encode = SentenceTransformer.encode

    def recording(self, batch, **options):
        texts.extend(batch)
        return encode(self, batch, **options)

    monkeypatch.setattr(SentenceTransformer, "encode", recording)
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").absolute()))
    return texts


def test_an_encoder_gets_the_title_first_and_cut_texts_are_counted(read, encoded_texts, caplog):
    for _ in range(2):  # the second time, all vectors come from the cache
        read(FAULTS / "long-first.csv", text_model="encoder")
    assert len({text[:20] for text in encoded_texts}) == len(encoded_texts) == 24
    assert caplog.text.count("24 of 24 texts are cut after the 16 tokens") == 2


def test_an_encoders_folder_is_found_from_elsewhere(read, encoded_texts, monkeypatch):
    model = read(FAULTS / "accents.csv", text_model="encoder")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)  # a lost folder would be sought on the hub
    assert hetrofair.refresh(LOG, model).recommend().equals(model.recommend())
    assert len(encoded_texts) == 24


def test_vectors_of_two_revisions_do_not_mix(read, encoded_texts, monkeypatch):
    import sentence_transformers

    load = sentence_transformers.SentenceTransformer
    monkeypatch.setattr(sentence_transformers, "SentenceTransformer", lambda name: load("encoder"))
    read(FAULTS / "accents.csv", text_model="a-name-on-the-hub")
    shutil.rmtree("encoder")
    save_encoder("encoder", seed=1)
    read(FAULTS / "accents.csv", text_model="a-name-on-the-hub")
    assert len(encoded_texts) == 48
