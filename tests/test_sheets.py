"""Any table, written with any supported options, reads back the same."""

import bz2
import csv
import gzip
import io
import lzma
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from partrec import read
from partrec.cli import main

pytestmark = pytest.mark.filterwarnings("error")
WORDS = [
    "Birch",
    "two\nlines",
    'a 5" pipe',
    "north, east; west",
    "Zoë",
    "gap\n\n# here",
    "tab\there",
    "end\r\n",
]
PACK = {"": bytes, ".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}


def table(rng):
    """Values with some missing, and the rows of a sheet that holds them, perhaps with
    names and a title.
    """
    height, width = rng.integers(3, 12), rng.integers(5, 9)
    values = (rng.normal(size=(height, width)) * 10.0 ** rng.integers(-2, 7)).round(
        rng.choice([1, 2, 3, 6, 15])
    )
    values[1:-1][rng.random((height - 2, width)) < 0.15] = np.nan
    rows, header, named = values.tolist(), rng.random() < 0.7, rng.random() < 0.5
    if header:
        rows.insert(
            0, [f"{rng.choice(WORDS)} {letter}" for letter in "abcdefghi"[:width]]
        )
    if named:
        rows = [[str(rng.choice(WORDS)), *row] for row in rows]
    if rng.random() < 0.3:
        rows = [["The north\nfield"], [], *rows]
    return (
        values,
        rows,
        {"layout": "grid", "header": bool(header), "row_names": bool(named)},
    )


@pytest.mark.parametrize("seed", range(8))
def test_text(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    for _ in range(40):
        values, rows, options = table(rng)
        delimiter, decimal, blank = (
            any_of(*",;\t|"),
            any_of(*".,"),
            any_of("", "NA", "NaN", "#N/A"),
        )
        text, encoding = (
            io.StringIO(),
            any_of("utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"),
        )
        quoting, end = any_of(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), any_of("\n", "\r\n")
        csv.writer(
            text, delimiter=delimiter, quoting=quoting, lineterminator=end
        ).writerows(
            [
                c
                if isinstance(c, str)
                else blank
                if c != c
                else repr(c).replace(".", decimal)
                for c in row
            ]
            for row in rows
        )
        packing = any_of(*PACK)
        (path := tmp_path / f"a.csv{packing}").write_bytes(
            PACK[packing](text.getvalue().encode(encoding))
        )
        told = options | {
            "delimiter": delimiter,
            "decimal": decimal,
            "encoding": encoding,
        }
        np.testing.assert_equal(read(path, **told), values, text.getvalue())
        try:  # left to itself, the reader may ask, but it may not be wrong
            guessed = read(path, encoding=encoding if encoding == "utf-32" else None)
        except ValueError as error:
            assert "--" in str(error), text.getvalue()
        else:
            np.testing.assert_equal(guessed, values, text.getvalue())


@pytest.mark.parametrize("seed", range(12))
def test_workbooks(seed, tmp_path):
    values, rows, options = table(np.random.default_rng(seed))
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell != cell else cell for cell in row])
    book.create_sheet("empty")
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_allclose(read(tmp_path / "a.xlsx", **options), values, 1e-15)


def test_several_sheets_need_a_choice(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([1, 5, 2])
    book.create_sheet("May").append([7, 1, 9])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="several sheets. Choose one of Sheet, May"):
        read(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", array="May").tolist() == [7, 1, 9]


def test_lines_are_counted_across_a_quoted_break(tmp_path):
    (tmp_path / "a.csv").write_text('site,v\n"a\nb",1\nc,"2\n345"\nd,4\n')
    with pytest.raises(ValueError, match="line 4, column 2"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize("name", ["a.csv.gz", "a.csv.xz", "a.xlsx"])
def test_a_cut_archive_is_refused(name, tmp_path):
    (tmp_path / name).write_bytes(
        PACK.get(name[5:], gzip.compress)(b"1\n7\n3\n" * 99)[:-9]
    )
    with pytest.raises(ValueError, match="damaged"):
        read(tmp_path / name)


def test_a_merged_cell_names_each_of_its_rows(tmp_path, capsys):
    rows = pd.MultiIndex.from_product(
        [["north", "south"], pd.date_range("2024", periods=30)]
    )
    sales = pd.Series(np.random.default_rng(0).normal(size=60), rows, name="sales")
    sales.rename_axis(["shop", "date"]).to_excel(tmp_path / "a.xlsx")
    assert main(["recover", str(tmp_path / "a.xlsx"), "--by", "shop"]) == 0
    assert "2 regions in 2 groups" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "flags", "status", "reason"),
    [
        (
            "shop,v\na,1\n,5\nb,2\n,3\n",
            ["--by", "shop"],
            0,
            "from line 3, have no shop",
        ),
        ("date,v\n45292,1\n45293,5\n45294,2\n", [], 0, "a spreadsheet's dates"),
        ("date,v\n2024-01-01,€1200\n2024-01-02,$900\n", [], 1, "'$900'"),
        ("date,v\n2024-01-01,0.045\n2024-01-02,3%\n", [], 1, "'3%'"),
    ],
)
def test_a_spreadsheet_s_habits_are_named(
    text, flags, status, reason, tmp_path, capsys
):
    (tmp_path / "a.csv").write_text(text)
    with warnings.catch_warnings(action="always"):
        assert main(["recover", str(tmp_path / "a.csv"), *flags]) == status
    assert reason in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["v", "débit", "Größe", "Temp (°C)", "µg/m³"])
def test_names_in_the_usual_encodings(name, encoding, tmp_path):
    for count in range(2, 40, 3):
        values = np.random.default_rng(count).normal(size=count).round(count % 5)
        text = f"site;{name}\n" + "".join(f"north;{v}\n" for v in values)
        (tmp_path / "a.csv").write_text(text, encoding)
        found = read(tmp_path / "a.csv", columns=name, decimal=".")
        np.testing.assert_equal(found, values)


@pytest.mark.parametrize("name", ["Preis €", "Δ −", "‰", "T ℃"])
def test_a_tiny_file_is_utf_8_unless_another_encoding_is_named(name, tmp_path):
    (path := tmp_path / "a.csv").write_text(f"site;{name}\na;1,5\nb;7\nc;2\n", "utf-8")
    assert read(path, columns=name).tolist() == [1.5, 7, 2]
    assert read(path, coords=True, encoding="latin-1").name != name


def long_series(path, row):
    "A dated sheet with decimal commas, and this row on line 902, outside the sample."
    days = pd.date_range("2020", periods=2000).strftime("%Y-%m-%d")
    rows = [f"{day};{i % 7},25" for i, day in enumerate(days)]
    rows[900] = row.format(days[900])
    (path / "a.csv").write_text("\n".join(["date;v", *rows]), "utf-8")
    return read(path / "a.csv", coords=True, time="date")


@pytest.mark.parametrize(
    "row",
    ["{}", "{};1;2", "{};1.5", "{};true", '{};"1', "{};1\x002", "{},1", "date;v"]
    + [f"{day};1" for day in ("2022", "today", "NaT", "", "2022-02-30")],
)
def test_a_late_row_against_the_dialect_is_refused(row, tmp_path):
    with pytest.raises(ValueError, match="line 902"):
        long_series(tmp_path, row)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1.234,5", 1234.5), ("1.234", 1234), ("−3", -3), ("4;", 4), ("nA", np.nan)],
)
def test_a_late_row_in_another_spelling_is_read(cell, value, tmp_path):
    found = long_series(tmp_path, "{};" + cell)
    np.testing.assert_equal(found.values[899:902], [3.25, value, 5.25])


def test_a_late_whole_number_puts_the_mark_in_doubt(tmp_path):
    rows = [f"a\t1.{100 + i % 7}" for i in range(2000)]
    (tmp_path / "a.csv").write_text("\n".join([*rows[:900], "a\t987", *rows[901:]]))
    with pytest.raises(ValueError, match="could be 1.1 or 1100"):
        read(tmp_path / "a.csv")


def test_a_late_mark_among_whole_numbers_is_judged(tmp_path):
    rows = [f"a;{i % 7}" for i in range(2000)]
    path = tmp_path / "a.csv"
    path.write_text("\n".join([*rows[:900], "a;1,5", *rows[901:]]))
    assert read(path)[900] == 1.5
    path.write_text("\n".join([*rows[:900], "a;1.234", *rows[901:]]))
    with pytest.raises(ValueError, match="could be 1.234 or 1234"):
        read(path)


@pytest.mark.parametrize("ending", [*PACK][1:])
def test_packed_text_is_under_the_limit(ending, tmp_path, monkeypatch):
    (path := tmp_path / f"a.csv{ending}").write_bytes(PACK[ending](b"1\n" * 10**6))
    monkeypatch.setattr("partrec._core.runtime._rooms", lambda: [(10**7, "")])
    with pytest.raises(ValueError, match="0.01 GB is available"):
        read(path)


def test_an_open_quote_swallows_no_rows(tmp_path):
    (tmp_path / "a.csv").write_text('v,note\n1,a\n5,"b\n2,c\n7,d\n')
    with pytest.raises(ValueError, match="line 3 cannot be split"):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("header", "blank", "kept"),
    [
        ("name,A,B,C,D,E", 0, False),
        ("id,Jan,Feb,Mar,Apr,May", 0, False),
        ("parcel,col1,col2,col3,col4,col5", 0, False),
        ("A,B,C,D,E,observer", 5, False),
        ("A,B,C,D,E,F", 0, True),
        ("Jan,Feb,Mar,Apr,May,Jun", 2, True),
    ],
)
def test_a_blank_column_is_labels_or_missing_data(header, blank, kept, tmp_path):
    values = np.random.default_rng(0).normal(size=(6, 5))
    whole = np.insert(values, blank, np.nan, axis=1)
    pd.DataFrame(whole, columns=header.split(",")).to_csv(
        tmp_path / "a.csv", index=False
    )
    np.testing.assert_equal(read(tmp_path / "a.csv"), whole if kept else values)


def test_a_blank_first_column_may_be_either(tmp_path):
    (tmp_path / "a.csv").write_text("town,oats,rye,hops,peas\n,3,9,4,1\n,5,2,8,6\n")
    with pytest.raises(ValueError, match="town, is empty.*--row-names"):
        read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", row_names=True, layout="grid").shape == (2, 4)


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("index", [True, False])
def test_parquet_is_a_sheet(zone, index, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "a.parquet"
    hours = pd.date_range("2024-03-30", periods=80, freq="h", tz=zone, name="when")
    step = 9.0 * (np.arange(80) >= 60)
    frame = pd.DataFrame(
        {
            "shop": ["north", "south"] * 40,
            "sales": np.r_[np.nan, rng.normal(size=79)] + step,
            "cost": rng.normal(size=80).astype("f4"),
        },
        hours,
    )
    (frame if index else frame.reset_index()).to_parquet(path)
    y = read(path, coords=True)
    np.testing.assert_equal(y.values, frame[["sales", "cost"]].to_numpy(float))
    assert y.channel.values.tolist() == ["sales", "cost"]
    assert y.time.to_index().tolist() == hours.tolist()
    out = tmp_path / "b.csv"
    flags = ["--by", "shop", "--each-column", "--boundaries", str(out), "--fdr", "1e-6"]
    assert main(["recover", str(path), *flags]) == 0
    found = pd.read_csv(out)[["shop", "metric", "time"]].to_numpy().tolist()
    assert found == [
        ["north", "sales", str(hours[60])],
        ["south", "sales", str(hours[61])],
    ]


def test_parquet_grids_damage_and_size(tmp_path, monkeypatch):
    values, path = np.random.default_rng(0).normal(size=(6, 5)), tmp_path / "a.parquet"
    pd.DataFrame(values).to_parquet(path)
    np.testing.assert_equal(read(path), values)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(ValueError, match="damaged"):
        read(path)
    pd.DataFrame({"v": np.zeros(10**6)}).to_parquet(path)
    monkeypatch.setattr("partrec._core.runtime._rooms", lambda: [(10**7, "")])
    with pytest.raises(ValueError, match="1,000,000 rows would need"):
        read(path)


@pytest.mark.parametrize(
    "text",
    [
        'date,n,paid,rate\n2024-01-01,7,"£2,333.96",4.7%\n2024-01-02,9,-£5.00,\n',
        "date;n;paid;rate\n2024-01-01;7;2.333,96 €;4,7 %\n2024-01-02;9;-5,00 €;NA\n",
    ],
)
def test_amounts_and_percentages_are_numbers(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    y = read(tmp_path / "a.csv", coords=True)
    assert y.channel.values.tolist() == ["n", "paid", "rate"]
    np.testing.assert_equal(y.values, [[7, 2333.96, 4.7], [9, -5, np.nan]])
