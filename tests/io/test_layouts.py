"""One small data set in the shapes that people and programs give it. A slash stands for a line end."""

import pytest

from growthbench.core.errors import InputError

T = [0, 1, 2, 3]
A, B = [0.1, 0.2, 0.5, 0.9], [0.3, 0.4, 0.7, 0.8]
WIDE = "0,0.1,0.3/1,0.2,0.4/2,0.5,0.7/3,0.9,0.8"
LONG = "a,0,0.1/a,1,0.2/a,2,0.5/a,3,0.9/b,0,0.3/b,1,0.4/b,2,0.7/b,3,0.8"
ROWS = "a,0.1,0.2,0.5,0.9/b,0.3,0.4,0.7,0.8"


def lines(text):
    return (text.replace("/", "\n") + "\n").encode()


def each(template, a="a", b="b", order="series"):
    """A line per point, from a template in {s}, {t}, {y}, the row number {i} and the series' number {n}."""
    rows = [(name, t, y, n) for n, (name, ys) in enumerate([(a, A), (b, B)], 1) for t, y in zip(T, ys, strict=True)]
    rows.sort(key=lambda row: row[1] if order == "time" else 0)
    return "/".join(template.format(s=s, t=t, y=y, n=n, i=i) for i, (s, t, y, n) in enumerate(rows, 1))


def per_time(template):
    return "/".join(template.format(t=t, a=a, b=b, i=t + 1) for t, a, b in zip(T, A, B, strict=True))


SAME = {
    "long": f"series,t,y/{LONG}",
    "long under other names": f" Strain , Time (h) ,OD600/{LONG}",
    "long in another language": f"Stamm,Zeit,Trübung/{LONG}",
    "long with unknown headers": f"foo,bar,baz/{LONG}",
    "long without a header": LONG,
    "long by time": "well,hours,od/" + each("{s},{t},{y}", order="time"),
    "long backwards": "y,t,series/" + each("{y},{t},{s}"),
    "long with row names": '"","id","time","value"/' + each('"{i}","{s}",{t},{y}'),
    "long with a pandas index": ",id,time,od/" + each("{i},{s},{t},{y}"),
    "long with a temperature": "well,time,Temp (°C),od/" + each("{s},{t},37.{i},{y}"),
    "long with a spread": "strain,time,od,od_sd/" + each("{s},{t},{y},0.0{i}"),
    "long with remarks": "strain,time,od,notes/" + each("{s},{t},{y},seen {t}"),
    "long with a changing word": "strain,time,od,phase/" + each("{s},{t},{y},p{t}"),
    "long with a sample number": "sample,strain,time,od/" + each("S{i},{s},{t},{y}"),
    "long with codes": "Entity,Code,Year,Population (all ages)/" + each("{s},X{n},{t},{y}"),
    "long with a constant date": "date,well,time,od/" + each("2024-05-01,{s},{t},{y}"),
    "long with timestamps too": "timestamp,well,hours,od/" + each("2024-05-01 1{t}:0{n}:00,{s},{t},{y}"),
    "long with merged cells": "strain,time,od/a,0,0.1/,1,0.2/,2,0.5/,3,0.9/b,0,0.3/,1,0.4/,2,0.7/,3,0.8",
    "long with blank lines": f"series,t,y/{LONG}".replace("/b,0", "//,,/b,0"),
    "long twice over": f"series,t,y/{LONG}".replace("/b,0", "/series,t,y/b,0"),
    "long with a comment": f"series,t,y/{LONG}".replace("/a,2", "/# lid opened/a,2"),
    "long with a total": f"series,t,y/{LONG}/Total,,3.9",
    "long with a total of times too": f"series,t,y/{LONG}/Total,12,3.9",
    "long with a comment of two cells": f"series,t,y/{LONG}".replace("/a,2", "/paused,lid opened/a,2"),
    "long below details": "Date:,2024-05-01/Wavelength,600//od,day,well/" + each("{y},{t},{s}"),
    "wide with minutes as units": f"Time,a,b/min,OD,OD/{WIDE}",
    "wide above a calibration": f"time,a,b/{WIDE}//Calibration/0.1,100,90/0.2,200,190",
    "long with channels": "well,channel,time,value/" + each("{s},OD,{t},{y}/{s},GFP,{t},{i}00"),
    "long in R's write.table": '"id" "time" "od"/' + each('"{i}" "{s}" {t} {y}'),
    "wide": f"time,a,b/{WIDE}",
    "wide with an empty corner": f",a,b/{WIDE}",
    "wide with an unknown time": f"Messpunkt,a,b/{WIDE}",
    "wide with time last": "a,b,day/" + per_time("{a},{b},{t}"),
    "wide with row names": '"","time","a","b"/' + per_time('"{i}",{t},{a},{b}'),
    "wide with cycle and temperature": "Cycle Nr.,Time [s],Temp. [°C],a,b/" + per_time("{i},{t},30.{i},{a},{b}"),
    "wide with cycles only": ",Cycle,a,b/" + per_time(",{t},{a},{b}"),
    "wide with two units of time": "Time (h),Time (min),a,b/" + per_time("{t},{t}00,{a},{b}"),
    "wide with a mean": "time,a,b,Mean,SD/" + per_time("{t},{a},{b},0.{i},0.0{i}"),
    "wide with spreads": "time,a,a_sd,b,b_sd/" + per_time("{t},{a},0.0{i},{b},0.0{i}"),
    "wide with remarks": "time,a,b,Comment/" + per_time("{t},{a},{b},ok {t}"),
    "wide with an empty trait": "strain,time,a,b/" + per_time(",{t},{a},{b}"),
    "wide with a spacer": "time,a,,b/" + per_time("{t},{a},,{b}"),
    "wide with a units row": f"Time,a,b/(h),OD,OD/{WIDE}",
    "wide with a row of groups": f",Group 1,Group 2/time,a,b/{WIDE}",
    "wide with a row of doses": f"time,a,b/concentration,0,5/{WIDE}",
    "wide below a title": f"Time course of growth//time,a,b/{WIDE}",
    "wide below a preamble": f"Date,2024-05-01/Time,12:30:01/Cycles,4/time,a,b/{WIDE}",
    "wide below comments": f'# 5" dish, lid on/# time: hours/time,a,b/{WIDE}',
    "wide, indented": ",,,/,time,a,b/" + per_time(",{t},{a},{b}"),
    "wide with padding": f"time,a,b/{WIDE}/0,,/0,,/0,,",
    "wide with a footer": f"time,a,b/{WIDE}/Total,1.7,2.2//Source: our lab",
    "wide above results": f"time,a,b/{WIDE}//Results/name,K,r/a,1,0.5/b,0.9,0.4",
    "wide above bare results": f"time,a,b/{WIDE}//dose,K,r/1,1,0.5/2,0.9,0.4",
    "wide above a channel": f"OD/time,a,b/{WIDE}//GFP/time,a,b/" + per_time("{t},{i}0,{i}1"),
    "wide above an untitled channel": f"time,a,b/{WIDE}//time,a,b/" + per_time("{t},{i}0,{i}1"),
    "wide beside a channel": "OD,,,,GFP/time,a,b,,time,a,b/" + per_time("{t},{a},{b},,{t},{i}0,{i}1"),
    "wide beside a summary": "time,a,b,,name,K/0,0.1,0.3,,a,1/1,0.2,0.4,,b,0.9/2,0.5,0.7,,,/3,0.9,0.8,,,",
    "wide right of a summary": "name,K,,time,a,b/a,1,,0,0.1,0.3/b,0.9,,1,0.2,0.4/,,,2,0.5,0.7/,,,3,0.9,0.8",
    "wide in two sittings": "time,a,b/0,0.1,0.3/1,0.2,0.4//time,a,b/2,0.5,0.7/3,0.9,0.8",
    "wide, double spaced": f"time,a,b/{WIDE}".replace("/", "//"),
    "wide, aligned by spaces": "  time     a     b/" + per_time("   {t}     {a}   {b}"),
    "wide in Markdown": "```/| time | a | b |/|---:|---|---|/" + per_time("| {t} | {a} | {b} |") + "/```",
    "wide after a sep line": "sep=;/time;a;b/" + per_time("{t};{a};{b}"),
    "pairs": "time,a,time,b/" + per_time("{t},{a},{t},{b}"),
    "pairs with numbered times": "t1,a,t2,b/" + per_time("{t},{a},{t},{b}"),
    "pairs under names": "a,,,b,/time,od,,time,od/" + per_time("{t},{a},,{t},{b}"),
    "pairs under names, touching": "a,,b,/time,od,time,od/" + per_time("{t},{a},{t},{b}"),
    "blocks under names": "a/time,od/" + per_time("{t},{a}") + "//b/time,od/" + per_time("{t},{b}"),
    "blocks under one header": "time,od/a/" + per_time("{t},{a}") + "/b/" + per_time("{t},{b}"),
    "rows": f"strain,0,1,2,3/{ROWS}",
    "rows with an empty corner": f",0,1,2,3/{ROWS}",
    "rows under time": f"Time (h),0,1,2,3/{ROWS}",
    "rows with units": f"well,0h,1h,2h,3h/{ROWS}",
    "rows with days": f"plant,Day 0,Day 1,Day 2,Day 3/{ROWS}",
    "rows with labels": f"strain,T0,T1,T2,T3/{ROWS}",
    "rows with prefixes": f"strain,OD_0h,OD_1h,OD_2h,OD_3h/{ROWS}",
    "rows with traits": "id,age,dose,0,1,2,3/a,4,0,0.1,0.2,0.5,0.9/b,6,5,0.3,0.4,0.7,0.8",
    "rows with a sowing date": "id,date,0,1,2,3/a,2024-01-01,0.1,0.2,0.5,0.9/b,2024-01-02,0.3,0.4,0.7,0.8",
    "rows with an index": ",id,0,1,2,3/0,a,0.1,0.2,0.5,0.9/1,b,0.3,0.4,0.7,0.8",
    "rows with totals": "id,0,1,2,3,Total/a,0.1,0.2,0.5,0.9,1.7/b,0.3,0.4,0.7,0.8,2.2/Total,0.4,0.6,1.2,1.7,3.9",
    "rows with cycles": f"OD/Cycle Nr.,1,2,3,4,5,6/Time [s],0,1,2,3/Temp. [°C],30,30,30,30/{ROWS}//End Time:,12:00",
    "rows below a preamble": f"Wavelength,600/Gain,80/Time,0,1,2,3/{ROWS}",
    "rows above a channel": f"well,0,1,2,3/{ROWS}//GFP/well,0,1,2,3/a,5,6,7,8/b,6,7,8,9",
    "rows with a channel column": "well,channel,0,1,2,3/a,OD,0.1,0.2,0.5,0.9/a,GFP,5,6,7,8/b,OD,0.3,0.4,0.7,0.8/"
    "b,GFP,6,7,8,9",
    "rows of the World Bank": '"Data Source","WDI",//"Last Updated Date","2024-06-28",//'
    '"Country Name","Country Code","Indicator Name","0","1","2","3","4",/'
    '"a","AAA","Population, total","0.1","0.2","0.5","0.9","",/'
    '"b","BBB","Population, total","0.3","0.4","0.7","0.8","",',
    "rows with channels side by side": "Well,Content,Raw (600),Raw (600),Raw (600),Raw (600),"
    "Raw (485),Raw (485),Raw (485),Raw (485)/"
    ",Time,0 h,1 h,2 h,3 h,0 h,1 h,2 h,3 h/a,Sample X1,0.1,0.2,0.5,0.9,5,6,7,8/b,Sample X1,0.3,0.4,0.7,0.8,6,7,8,9",
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_every_layout_gives_the_same_curves(load, points, text):
    assert points(load(lines(text))) == {"a": (T, A), "b": (T, B)}


NAMED = {
    "no header": (WIDE, ["column 2", "column 3"]),
    "numbered wells": (f"Time,101,102/{WIDE}", ["101", "102"]),
    "doses as names": (f"day,0,0.5/{WIDE}", ["0", "0.5"]),
    "names like numbers": ("id,t,y/" + each("{s},{t},{y}", "007", "1E5"), ["007", "1E5"]),
    "names like numbers, wide": (f"t,007,1E5/{WIDE}", ["007", "1E5"]),
    "names like numbers, in rows": (f"id,0,1,2,3/{ROWS}".replace("a", "007").replace("b", "1E5"), ["007", "1E5"]),
    "names like missing values": ("country,t,y/" + each("{s},{t},{y}", "NA", "None"), ["NA", "None"]),
    "names like other roles": (f"time,control,treatment/{WIDE}", ["control", "treatment"]),
    "names like spreads": (f"time,YPD,SD/{WIDE}", ["YPD", "SD"]),
    "names like units": (f"time,T,H/{WIDE}", ["T", "H"]),
    "names like times": (f"time,Day 1,Day 2/{WIDE}", ["Day 1", "Day 2"]),
    "names like asides": (f"year,NO,blank/{WIDE}", ["NO", "blank"]),
    "names like dates": ("run,t,y/" + each("{s},{t},{y}", "2024-01-05", "2024-01-06"), ["2024-01-05", "2024-01-06"]),
    "names with delimiters": ("id,t,y/" + each("{s},{t},{y}", "a;1", '"b,2|3"'), ["a;1", "b,2|3"]),
    "names repeated": (f"time,WT,WT/{WIDE}", ["WT", "WT (2)"]),
    "names in two rows": (f",WT,mutant/time,od,od/{WIDE}", ["WT", "mutant"]),
    "a merged header": (f"time,WT,/{WIDE}", ["WT", "WT (2)"]),
    "numbers under any name": ("Chick,Time,weight/" + each("{n},{t},{y}"), ["1", "2"]),
    "a dose": ("conc,time,od/" + each("{n}.5,{t},{y}", order="time"), ["1.5", "2.5"]),
    "a replicate": ("strain,rep,time,od/" + each("WT,{n},{t},{y}"), ["1", "2"]),
    "row and column": (
        "Well Row,Well Col,Content,Raw,Raw,Raw,Raw/,,Time,0 h,0 h 60 min,2 h,3 h/A,1,X1,0.1,0.2,0.5,0.9/"
        "B,1,X2,0.3,0.4,0.7,0.8",
        ["A1", "B1"],
    ),
    "a plate in two tables": (
        "600/Time,A1,A2/" + per_time("{t},{a},") + "//600/Time,B1,B2/" + per_time("{t},{b},"),
        ["A1", "B1"],
    ),
    "a table per well": (
        "Cycles or Well/A1,1,2,3,4/Time [s],0,1,2,3/Temp. [°C],30,30,30,30/Mean,0.1,0.2,0.5,0.9/StDev,0,0,0,0/"
        "0;1,1,2,3,4/1;1,1,2,3,4//"
        "Cycles or Well/A2,1,2,3,4/Time [s],0,1,2,3/Temp. [°C],30,30,30,30/Mean,0.3,0.4,0.7,0.8/StDev,0,0,0,0/"
        "0;1,1,2,3,4/1;1,1,2,3,4",
        ["A1", "A2"],
    ),
}


@pytest.mark.parametrize(("text", "names"), NAMED.values(), ids=NAMED)
def test_names_stay_as_written(load, points, text, names):
    assert points(load(lines(text))) == dict(zip(names, [(T, A), (T, B)], strict=True))


DOUBTFUL = {
    "two values": ("well,time,od,gfp/" + each("{s},{t},{y},{i}"), "--value", {"value": "OD"}),
    "two times": ("well,day,week,od/" + each("{s},{t},{n},{y}"), "--time", {"time": "day"}),
    "two rising columns": ("foo,bar,a,b/" + per_time("{i},{t},{a},{b}"), "--time", {"time": "bar", "value": "a,b"}),
    "no time by name": ("a,b,Schritt/" + per_time("{a},{b},{t}"), "--time", {"time": 3}),
}


@pytest.mark.parametrize(("text", "flag", "options"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_doubt_names_the_flag_that_settles_it(load, points, text, flag, options):
    with pytest.raises(InputError, match=flag):
        load(lines(text))
    assert points(load(lines(text), **options)) == {"a": (T, A), "b": (T, B)}


def test_numbers_on_both_edges_need_the_layout(load, points):
    text = lines("time,0,2,4,6,8/1,1,2,3,4,5/2,6,7,8,9,10/3,2,3,4,5,6")
    with pytest.raises(InputError, match="--layout"):
        load(text)
    assert points(load(text, layout="rows"))["2"] == ([0, 2, 4, 6, 8], [6, 7, 8, 9, 10])
    assert points(load(text, layout="columns"))["2"] == ([1, 2, 3], [2, 7, 3])


def test_several_columns_name_a_series_together(load, points):
    rows = [f"{s},{d},{r},{t},{t + d + r}" for s in "xy" for d in (0, 10) for r in (1, 2) for t in range(3)]
    curves = load(lines("strain,dose,replicate,time,od/" + "/".join(rows)))
    assert len(curves) == 8
    assert points(curves)["y / 10 / 2"] == ([0, 1, 2], [12, 13, 14])
    assert curves.descriptors["dose"].tolist() == [0, 0, 10, 10] * 2
    assert points(
        load(lines("strain,dose,replicate,time,od/" + "/".join(rows)), series=["strain", "dose"], value="od")
    )["x / 0"] == (
        [0, 1, 2, 0, 1, 2],
        [1, 2, 3, 2, 3, 4],
    )


def test_replicates_with_times_of_their_own_stay_apart(load):
    rows = [f"{s},{r},{t + r / 100},{t}" for s in "xy" for r in (1, 2) for t in range(3)]
    assert load(lines("strain,rep,time,od/" + "/".join(rows))).lengths.tolist() == [3] * 4


def test_repeated_times_of_a_wide_table_are_replicate_points(load, points):
    curves = load(lines("day,x,z/0,2,2/0,2,3/1,5,4/1,5,4/2,9,9/2,9,8"))
    assert points(curves) == {
        "x": ([0, 0, 1, 1, 2, 2], [2, 2, 5, 5, 9, 9]),
        "z": ([0, 0, 1, 1, 2, 2], [2, 3, 4, 4, 9, 8]),
    }
    assert any("repeats a time" in note for note in curves.notes)


def test_a_column_per_well_within_plates(load, points):
    curves = load(lines("plate,time,A1,A2/" + per_time("1,{t},{a},{b}") + "/" + per_time("2,{t},{b},{a}")))
    assert points(curves) == {"1 / A1": (T, A), "2 / A1": (T, B), "1 / A2": (T, B), "2 / A2": (T, A)}


@pytest.mark.parametrize("name", [name for name in SAME if "channel" in name])
def test_a_second_channel_is_named_and_can_be_chosen(load, name):
    assert any("--channel" in note for note in load(lines(SAME[name])).notes)
    second = load(lines(SAME[name]), channel=2)
    assert second.names.tolist() == ["a", "b"]
    assert second.y.min() >= 5


def block(time, caption):
    rows = [
        f"{letter}," + ",".join(str(100 * time + 10 * row + column) for column in (1, 2, 3))
        for row, letter in enumerate("AB")
    ]
    return f"{caption}/" + "/".join(rows)


@pytest.mark.parametrize(
    ("caption", "unit"),
    [
        ("Cycle {i} ({t} h 0 min)//,1,2,3", "hours"),
        ("Cycle Nr.,{i}/Time [s],{t}/Temp. [°C],3{t}.1/<>,1,2,3", "seconds"),
        ("Read 1:600 - Time {i} ({t}:00:00)/,1,2,3", "hours"),
        ("{t} min,1,2,3", "minutes"),
        ("Day {t}/,1,2,3", "days"),
    ],
)
def test_a_plate_shaped_block_per_time(load, points, caption, unit):
    curves = load(lines("Test run no.,17//" + "//".join(block(t, caption.format(t=t, i=t + 1)) for t in T)))
    assert curves.names.tolist() == ["A1", "A2", "A3", "B1", "B2", "B3"]
    assert points(curves)["B2"] == (T, [12, 112, 212, 312])
    assert curves.time_unit == unit


def test_blocks_without_letters_under_one_header(load, points):
    text = "##BLOCKS= 1\nPlate:\tP1\t1.3\tPlateFormat\tKinetic\n\tTemperature(¡C)\t1\t2\t3\t4\t5\t6\n"
    for step, clock in enumerate(["0:00", "30:00", "1:00:00"]):
        for row in range(4):
            text += ("\t\t" if row else f"{clock}\t37.0\t") + "\t".join(f"{step}.{row}{n}" for n in range(1, 7)) + "\n"
        text += "\n"
    curves = load((text + "~End\n").encode("latin-1"))
    assert len(curves) == 24
    assert points(curves)["C5"] == ([0, 0.5, 1], [0.25, 1.25, 2.25])


def test_one_plate_alone_is_not_a_set_of_curves(load):
    plate = ",1,2,3,4,5,6/" + "/".join(f"{letter},1,5,2,4,3,6" for letter in "ABCD")
    with pytest.raises(InputError, match="no column of times"):
        load(lines(plate))
