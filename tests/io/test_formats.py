"""Exports with a fixed format, and files that are in doubt. The data are made up."""

import re
import shlex
from pathlib import Path

import pytest

from growthbench.core.errors import InputError
from growthbench.io import read

MISREAD = Path(__file__).with_name("misread")
RISE = [0.06, 0.1, 0.21, 0.44, 0.73, 0.93]


def row(*cells):
    return "\t".join(map(str, cells)) + "\n"


def test_stacked_plates_are_told_apart_and_have_blanks_of_their_own(tmp_path):
    (tmp_path / "map.csv").write_text("well,carbon\nA1,none\nA2,glucose\nA3,acetate\n")
    curves = read(MISREAD / "stacked_plates_one_name.csv", plate_map=tmp_path / "map.csv")
    assert curves.names.tolist() == [f"PM {plate} / A0{well}" for plate in (1, 2) for well in (1, 2, 3)]
    assert curves.sources.tolist() == [0, 0, 0, 1, 1, 1] and curves.curve(3)[1][-1] == 0.52
    assert curves.descriptors["carbon"].tolist() == ["none", "glucose", "acetate"] * 2


def gen5(plate, scale):
    tables = (
        f"{title}\n\n"
        + row("Time", f"T° {title}", "A1", "A2")
        + "".join(row(f"{k}:00:00", 30, gain * y, y) for k, y in enumerate(RISE))
        for title, gain in (("600", scale), ("GFP", 100 * scale))
    )
    return f"Software Version\t3.0\n\nPlate Number\tPlate {plate}\nReader Type:\tEpoch\n\n" + "\n".join(tables) + "\n"


def softmax(plate, scale):
    rows = "".join(row(f"{k}:00:00", 30, scale * y, y) for k, y in enumerate(RISE))
    return (
        f"Plate:\tPlate {plate}\t1.3\tTimeFormat\tKinetic\n"
        + row("Time", "Temperature(¡C)", "A1", "A2")
        + rows
        + "~End\n"
    )


@pytest.mark.parametrize("write", [gen5, softmax])
def test_each_plate_of_a_file_is_read(load, write):
    one, two = load(write(1, 1)), load(write(1, 1) + write(2, 2))
    assert one.names.tolist() == ["A1", "A2"] and one.is_plate and two.is_plate
    assert two.names.tolist() == ["Plate 1 / A1", "Plate 1 / A2", "Plate 2 / A1", "Plate 2 / A2"]
    assert two.curve(2)[1].tolist() == [2 * y for y in RISE]


def test_a_channel_is_chosen_on_every_plate_and_a_slip_keeps_its_row(load):
    text = gen5(1, 1) + gen5(2, 2)
    assert load(text, channel="GFP").y[::6].tolist() == [6, 0.06, 12, 0.06]
    with pytest.raises(InputError, match="row 36, column 'A1': 'oops'"):
        load(text.replace("0.42", "oops"))


@pytest.mark.parametrize("wells", [("Well", "A0{}"), ("Well Row\tWell Col", "A\t{}")])
@pytest.mark.parametrize(
    ("label", "stamp"), [("", " {n} - {k} h"), ("Time [h]", ""), ("Time [h]", " {n} - {k} h 0 min")]
)
def test_a_second_row_of_times_in_bmgs_table_is_no_series(load, wells, label, stamp):
    header = [f"Raw Data ({nm})" + stamp.format(n=k + 1, k=k) for nm in (600, 485) for k in range(6)]
    text = row(wells[0], "Content", *header) + row("\t" * wells[0].count("\t"), label, *range(6), *range(6))
    text += "".join(row(wells[1].format(n), f"Sample X{n}", *RISE, *range(6)) for n in (1, 2))
    curves = load(text)
    assert [name.replace("0", "") for name in curves.names] == ["A1", "A2"]
    assert curves.descriptors["Content"].tolist() == ["Sample X1", "Sample X2"]
    assert (curves.t.tolist(), curves.time_unit, curves.curve(1)[1].tolist()) == ([*range(6)], "hours", RISE)
    assert load(text, channel="485").curve(1)[1].tolist() == [*range(6)]


def test_a_biolectors_protocol_names_its_channels_and_wells(load):
    protocol = "=====process=====\n[start_date_time] 2021-03-21, 08:00:00\n[01_name] Biomass\n[02_name] pH\n"
    protocol += "".join(f"[00{n}_well] B0{n}\n[00{n}_content] X{n}\n" for n in (1, 2, 3)) + "=====data=====\n"
    curves = load(protocol + (MISREAD / "filtersets_in_one_column.csv").read_text(), channel="pH", value="Phase")
    assert curves.descriptors["position"].tolist() == ["B01", "B02", "B03"]
    assert (curves.y[0], curves.t[0], curves.time_unit) == (-3.5, 121, "seconds")


@pytest.mark.parametrize("options", [{"channel": "RFP"}, {"value": "RFP (Counts)"}])
def test_each_of_a_victors_labels_has_its_own_times(options):
    curves = read(MISREAD / "list_then_plate_views.txt", **options)
    assert (curves.y[0], 3600 * curves.t[0]) == (54, pytest.approx(70))


def test_a_bioscreens_correction_is_read_only_on_request(load):
    text = row("Time", "Blank", 1, 2) + "".join(row(f"0{k}:00:00", 0, y, y) for k, y in enumerate(RISE))
    assert load(text).names.tolist() == ["1", "2"] and load(text).is_plate
    assert load(text, value="Blank").names.tolist() == ["Blank"]


def test_flags_overrule_a_format():
    assert read(MISREAD / "filtersets_in_one_column.csv", time="Cycle", series="Well", value="Amp_1").t.max() == 8


def test_an_old_workbook_in_xml_is_to_be_converted(load):
    with pytest.raises(InputError, match="Save it as CSV, xlsx"):
        load('<?xml version="1.0"?>\n<Workbook></Workbook>')


@pytest.mark.parametrize(
    "weeks",
    ["2020-W52 2020-W53 2021-W01", "2020W52 2020W53 2021W1", "2014-W52 2014-W53 2015-W01", "2021-05 2021-06 2021-07"],
)
def test_weeks_are_times(load, weeks):
    curves = load("week,cases\n" + "".join(f"{week},{n}\n" for n, week in enumerate(weeks.split())))
    assert (curves.t.tolist(), curves.time_unit) == ([0, 7, 14], "days")


def test_an_impossible_week_is_named(load):
    with pytest.raises(InputError, match=r"row 3.*'2021-W60' is not a possible year and week"):
        load("week,cases\n2021-W01,1\n2021-W60,2\n")


DOUBTS = {
    "a header that changes": ((MISREAD / "header_repeats_and_changes.csv").read_text(), 2),
    "a column that cannot be read": ("well,time,od,gfp\na,0,1,5\na,1,2,x\na,2,3,6\nb,0,1,5\nb,1,2,7\nb,2,3,8\n", 1),
    "two flags are needed": (
        "well,day,week,od,gfp\n"
        + "".join(f"{w},{k},{k % 2 + n},{k},{k + 5}\n" for n, w in enumerate("ab") for k in range(4)),
        2,
    ),
    "a weak name against more numbers": ((MISREAD / "mouse_number_as_time.tsv").read_text().replace("Use", "Keep"), 2),
    "a block of rising numbers": ("".join(row(*(10 * r + 5 * c for c in range(13))) for r in range(6)), 2),
}


@pytest.mark.parametrize(("text", "count"), DOUBTS.values(), ids=DOUBTS)
def test_every_flag_that_is_suggested_works(load, text, count):
    with pytest.raises(InputError) as refusal:
        load(text)
    suggestions = re.search(r"--.*(?=\.$)", str(refusal.value))[0].split(" or ")
    assert len(suggestions) == count
    for flags in map(shlex.split, suggestions):
        assert len(load(text, **{flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)})) > 1


def test_no_flag_is_suggested_if_none_works(load):
    with pytest.raises(InputError, match="'x' is not a number") as refusal:
        load("well,time,od,gfp\na,0,1,5\na,1,x,x\na,2,3,6\nb,0,1,5\nb,1,2,7\nb,2,3,8\n")
    assert "--" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("cycle_label_as_series.csv", lambda line: ";".join(line.split(";")[::-1])),
        ("filtersets_in_one_column.csv", lambda line: ";".join(line.replace("Amp_1", "Amp 1").split(";")[::-1])),
        ("repetition_as_series.csv", lambda line: re.sub("^([0-9]+;[0-9]+)", r"\1,0", line)),
        ("numeric_header_rows_dropped.csv", lambda line: line.replace(";1;1;2;2", ";１;n/a;２;２")),
    ],
)
def test_another_spelling_gives_the_same_values_and_traits(load, name, change):
    usual, other = read(MISREAD / name), load("\n".join(map(change, (MISREAD / name).read_text().splitlines())))
    assert other.y.tolist() == usual.y.tolist() and other.descriptors.keys() == usual.descriptors.keys()


def test_a_tab_inside_a_cell_is_no_mark_of_a_format(load):
    assert load('Use,"Grp\tId",x\n\nt,a\n0,1\n1,2\n').y.tolist() == [1, 2]


def test_a_vials_first_reading_without_its_time_is_no_header(load):
    curves = load((MISREAD / "title_with_comma_no_header.txt").read_text().replace("0.004", ""))
    assert (curves.names.tolist(), curves.t[0]) == (["vial 3"], 0.61)


def test_an_interval_counts_the_readings_of_series_named_by_two_columns(load):
    text = "strain,medium,od\n" + "".join(f"wt,{medium},{y}\n" for y in RISE for medium in ("LB", "M9"))
    curves = load(text, interval="1h")
    assert (len(curves), curves.t.tolist()) == (2, [*range(6)])
