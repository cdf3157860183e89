import csv
import errno
import json
import os
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

from growthbench.core.errors import InputError
from growthbench.io import read
from growthbench.io.write import _WRITERS, atomic, check_destination, write_table

FRAME = pl.DataFrame({"series": ["=1+1", "007", "http://a.b"], "K": [0.1 + 0.2, np.nan, 1e-300], "points": [1, 2, 3]})


def rows_of(path):
    if path.suffix == ".xlsx":
        return [[cell.value for cell in row] for row in openpyxl.load_workbook(path).active.iter_rows(min_row=2)]
    if path.suffix == ".json":
        return [list(row.values()) for row in json.loads(path.read_text(), parse_constant=pytest.fail)]
    if path.suffix == ".parquet":
        return [list(row) for row in pl.read_parquet(path).rows()]
    _, *rows = csv.reader(path.read_text().splitlines(), delimiter="," if path.suffix == ".csv" else "\t")
    return [[name.removeprefix("'"), float(K) if K else None, int(points)] for name, K, points in rows]


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".parquet", ".xlsx", ".json"])
def test_every_format_keeps_every_digit_and_leaves_nan_empty(tmp_path, ending):
    write_table(FRAME, tmp_path / f"fits{ending}")
    assert rows_of(tmp_path / f"fits{ending}") == [["=1+1", 0.1 + 0.2, 1], ["007", None, 2], ["http://a.b", 1e-300, 3]]
    assert len(list(tmp_path.iterdir())) == 1


def test_text_in_a_workbook_is_no_formula_and_no_link(tmp_path):
    write_table(FRAME.rename({"K": "=K"}), tmp_path / "fits.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "fits.xlsx").active
    assert [sheet[place].data_type for place in ("B1", "A2", "A3", "A4")] == ["s"] * 4
    assert sheet["A4"].hyperlink is None


def test_long_names_and_markup_make_a_sound_workbook(tmp_path):
    write_table(pl.DataFrame({"x" * 400: ["<r>a&b</r>"]}), tmp_path / "fits.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "fits.xlsx").active
    assert sheet["A2"].value == "<r>a&b</r>" and sheet.column_dimensions["A"].width <= 255


def test_notes_name_a_file_without_its_folder(tmp_path):
    (tmp_path / "run.csv").write_text("t,a\n0,1\n1,2\n,3\n2,4\n")
    notes = read(tmp_path / "run.csv").notes
    assert len(notes) == 2 and all("run.csv" in note and tmp_path.name not in note for note in notes)


def test_csv_guards_formulas_only_and_reading_undoes_it(tmp_path):
    formulas, names = (
        ["=1+1", "@SUM(A1)", "+1+1", "-2+3", "+cmd|x!A0"],
        ["-1.5", "+IPTG", "-Leu-Trp", "a=b", "1e-5", "'tis"],
    )
    write_table(pl.DataFrame({"series": formulas + names, "t": 0, "y": -1.0}), tmp_path / "a.csv")
    written = [line.rsplit(",", 2)[0] for line in (tmp_path / "a.csv").read_text().splitlines()[1:]]
    assert written == [f"'{formula}" for formula in formulas] + names
    assert read(tmp_path / "a.csv").names.tolist() == formulas + names


def test_an_input_is_never_written_over_under_any_name(tmp_path):
    source = tmp_path / "data.csv"
    source.write_text("precious")
    (tmp_path / "soft.csv").symlink_to(source)
    os.link(source, tmp_path / "hard.csv")
    for name in ("data.csv", "soft.csv", "hard.csv", f"../{tmp_path.name}/data.csv"):
        with pytest.raises(InputError, match="is an input"):
            write_table(FRAME, tmp_path / name, inputs=[source])
    assert source.read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "cause"), [("absent/a.csv", "no folder"), ("a.doc", r"End it in \.csv"), (".", "is a folder")]
)
def test_a_bad_destination_is_known_beforehand(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_destination(tmp_path / name)


def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "fits.csv"
    path.write_text("old")
    with pytest.raises(InputError, match="disk is full"), atomic(path) as temporary:
        assert temporary.parent == tmp_path.resolve() and temporary.name.startswith(".")
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fits.csv", "old")]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("ending", _WRITERS)
def test_each_format_reports_a_full_disk(tmp_path, ending):
    with pytest.raises(InputError, match="disk is full"), atomic(tmp_path / "fits"):
        _WRITERS[ending](FRAME.head(1), Path("/dev/full"))
