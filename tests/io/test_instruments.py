"""Made-up data in the layouts that instruments and loggers write."""

import csv
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from growthbench.cli import main
from growthbench.core.errors import InputError
from growthbench.io import read

MISREAD = Path(__file__).with_name("misread")
CASES = list(csv.DictReader((MISREAD / "expected.csv").read_text().splitlines()))
RISE = [0.06, 0.087, 0.175, 0.393, 0.707, 0.925, 1.013, 1.04]
STEPS = range(len(RISE))
HALF_HOURS, MINUTES = [k / 2 for k in STEPS], [k / 12 for k in STEPS]


@pytest.mark.parametrize("case", CASES, ids=[case["file"] for case in CASES])
def test_each_sample_gives_the_listed_result(case):
    flags, probe = shlex.split(case["flags"]), case["probe_series"]
    curves = read(MISREAD / case["file"], **({flags[0][2:]: flags[1]} if len(flags) == 2 else {}))
    t, y = curves.curve(0 if probe == "(first column)" else curves.names.tolist().index(probe))
    assert (len(curves), len(t), curves.time_unit) == (int(case["n_series"]), int(case["n_points"]), case["time_unit"])
    assert [t[-1], y[0], y[-1]] == pytest.approx(
        [float(case[name]) for name in ("t_last", "probe_first", "probe_last")]
    )


def od(k, row=0, column=0):
    return round(RISE[k] * (1 + (3 * row + column) % 7 / 50), 4)


def plate(k, letters=False, gap="\t", height=8, width=12, left="", scale=1):
    lines = [gap.join(str(round(scale * od(k, r, c), 4)) for c in range(width)) for r in range(height)]
    return "".join(f"{left}{'ABCDEFGHIJKLMNOP'[r] + gap if letters else ''}{line}\n" for r, line in enumerate(lines))


def numbers(gap="\t", width=12):
    return gap + gap.join(map(str, range(1, width + 1))) + "\n"


def each(line, gap=""):
    return gap.join(map(line, STEPS))


def trio(k, gap=","):
    return gap.join(str(od(k, 0, c)) for c in range(3))


def listed(k, template):
    return "".join(template.format(well=f"A{c + 1}", y=od(k, 0, c), c=c + 1, k=k + 1) + "\n" for c in range(3))


def across(cell, first="Well", gap=",", names=("A1", "A2", "A3"), more=""):
    rows = [f"{name}{more}{gap}" + each(lambda k, c=c: str(od(k, 0, c)), gap) for c, name in enumerate(names)]
    return "\n".join([first + gap + each(cell, gap), *rows]) + "\n"


def clock(k):
    return f"{k // 2}:{k % 2 * 30:02}:00"


def softmax(k, time):
    return f"{time}\t37.0\t" + plate(k, left="\t\t")[2:] + "\t\t\n"


SOFTMAX = "##BLOCKS= 1\nPlate:\tP1\t1.3\tPlateFormat\tKinetic\tAbsorbance\tRaw\t8\t2100\t300\t\t\t1\t600\t1\t12\t96\n"
LOGGER = "exp_time,od_measured,od_setpoint,od_zero,heating_rate,air_temp,pump_1_rate,media_vol,FP1,param1,growth_rate\n"

# The text, the number of series, the times and their unit. A1, or else the first series, is RISE.
LAYOUTS = {
    "bare blocks under several captions": (
        "Testname: growth\nDate: 21/03/2021  Time: 08:00:00\nNo. of Cycles: 8\n\n"
        + each(lambda k: f"Chromatic: 1\nCycle: {k + 1}\nTime [s]: {1800 * k}\nT[°C]: 37.{k}\n{plate(k)}\n"),
        96,
        [1800 * k for k in STEPS],
        "seconds",
    ),
    "bare blocks right under their time": (
        each(lambda k: f"Time [s]: {600 * k}\n{plate(k, gap=';')}"),
        96,
        [600 * k for k in STEPS],
        "seconds",
    ),
    "bare blocks aligned by spaces": (
        each(lambda k: f"Cycle {k + 1} ({k // 2} h {k % 2 * 30} min)\n\n{plate(k, gap='   ')}\n"),
        96,
        HALF_HOURS,
        "hours",
    ),
    "bare blocks of 384": (each(lambda k: f"Read {k + 1}\n{plate(k, height=16, width=24)}\n"), 384, range(1, 9), ""),
    "bare blocks of two wavelengths": (
        "".join(
            f"Wavelength: {nm}\n\n" + each(lambda k, s=s: f"Reading: {k + 1}\n{plate(k, scale=s)}\n")
            for nm, s in ((595, 1), (450, 3))
        ),
        96,
        range(1, 9),
        "",
    ),
    "bare blocks with an overflow": (
        each(lambda k: f"{30 * k} min\n{plate(k)}\n").replace("1.1232", "OVER"),
        96,
        [30 * k for k in STEPS],
        "minutes",
    ),
    "blocks with letters alone": (each(lambda k: f"Time {clock(k)}\n{plate(k, True)}\n"), 96, HALF_HOURS, "hours"),
    "blocks with numbers alone": (
        each(lambda k: f"{clock(k)}{numbers()}{plate(k, left=chr(9))}\n"),
        96,
        HALF_HOURS,
        "hours",
    ),
    "blocks with a clock and elapsed time": (
        each(
            lambda k: f"Date,2021-03-21\nTime,{9 + k}:07:00\nElapsed,{clock(k)}\n{numbers(',')}{plate(k, True, ',')}\n"
        ),
        96,
        HALF_HOURS,
        "hours",
    ),
    "blocks with date and time on two lines": (
        each(lambda k: f"Date:,2021-03-{21 + k}\nTime:,09:{k:02}:00\n{numbers(',')}{plate(k, True, ',')}\n"),
        96,
        [k + k / 1440 for k in STEPS],
        "days",
    ),
    "blocks of two channels under one time": (
        each(lambda k: f"Time: {clock(k)}\nOD{numbers()}{plate(k, True)}\nGFP{numbers()}{plate(k, True, scale=99)}\n"),
        96,
        HALF_HOURS,
        "hours",
    ),
    "blocks between a layout and results": (
        f"Layout{numbers()}{plate(0, True, scale=0)}\n"
        + each(lambda k: f"Read {k + 1} ({clock(k)})\n{numbers()}{plate(k, True)}\n")
        + f"Max V{numbers()}{plate(7, True, scale=9)}",
        96,
        HALF_HOURS,
        "hours",
    ),
    "blocks with the time beside them": (
        SOFTMAX + "\tTemperature(¡C)" + numbers() + each(lambda k: softmax(k, f"{5 * k}:00")) + "~End\n",
        96,
        MINUTES,
        "hours",
    ),
    "minutes under no name": (
        SOFTMAX
        + "\tTemperature(¡C)\tA1\tA2\tA3\n"
        + each(lambda k: f"{5 * k}:00\t37.0\t{trio(k, chr(9))}\n")
        + "\n~End\n",
        3,
        MINUTES,
        "hours",
    ),
    "minutes and seconds": (
        "Time [m:s],A1,A2,A3\n" + each(lambda k: f"{5 * k:02}:00,{trio(k)}\n"),
        3,
        MINUTES,
        "hours",
    ),
    "minutes that lose their hours": (
        "Time,A1,A2,A3\n" + each(lambda k: f"{15 * k % 60:02}:00.0,{trio(k)}\n"),
        3,
        [k / 4 for k in STEPS],
        "hours",
    ),
    "lists under a time": (
        each(lambda k: f"Time [s],{600 * k}\nWell,Sample,Abs\n{listed(k, '{well},S{c},{y}')}\n"),
        3,
        [600 * k for k in STEPS],
        "seconds",
    ),
    "lists without a gap": (
        each(lambda k: f"2021-03-21 {8 + k:02}:00\n{listed(k, '{well};{y}')}"),
        3,
        [k / 24 for k in STEPS],
        "days",
    ),
    "lists with two channels": (
        each(lambda k: f"Cycle {k + 1}\nWell,OD,GFP\n{listed(k, '{well},{y},{k}00')}\n"),
        3,
        range(1, 9),
        "",
    ),
    "rows under a time": (each(lambda k: f"Time: {clock(k)}\nA1,A2,A3\n{trio(k)}\n\n"), 3, HALF_HOURS, "hours"),
    "times inside the header": (
        across(lambda k: f"Raw Data (600) {k + 1} - {k // 2} h {k % 2 * 30} min"),
        3,
        HALF_HOURS,
        "hours",
    ),
    "times inside the header, below details": (
        "User: me\nDate: 21/03/2021\nAbsorbance\n\n"
        + across(lambda k: f"Raw Data (600) {k + 1} - {k} h", "Well,Content,Group", more=",Sample X,1"),
        3,
        STEPS,
        "hours",
    ),
    "times in brackets": (
        across(lambda k: f"Read {k + 1} ({clock(k)})", "No.", names=(1, 2, 3)),
        3,
        HALF_HOURS,
        "hours",
    ),
    "times first in the header": (across(lambda k: f"{30 * k}min OD600"), 3, [30 * k for k in STEPS], "minutes"),
    "times after t=": (across(lambda k: f"OD (t={k / 2})"), 3, HALF_HOURS, ""),
    "times after a name with a unit": (
        across(lambda k: f"Abs at Time [s] {600 * k}"),
        3,
        [600 * k for k in STEPS],
        "seconds",
    ),
    "dates inside the header": (across(lambda k: f"area_2021-03-{21 + k}"), 3, STEPS, "days"),
    "times inside the first column": (
        ",A1,A2,A3\n" + each(lambda k: f"Cycle {k + 1} ({k} h 0 min),{trio(k)}\n"),
        3,
        STEPS,
        "hours",
    ),
    "temperatures over the times": (
        "," + each(lambda k: f"30.{k % 2} °C", ",") + "\n" + across(lambda k: f"{600 * k}s", ""),
        3,
        [600 * k for k in STEPS],
        "seconds",
    ),
    "temperatures beside the times": (
        ",,A1,A2,A3\n" + each(lambda k: f"{600 * k}s,30.{k % 2} °C,{trio(k)}\n"),
        3,
        [600 * k for k in STEPS],
        "seconds",
    ),
    "aligned to the right": (
        "  Time (h)    Well A1    Well A2\n" + each(lambda k: f"{k / 2:10}{od(k):11}{od(k, 0, 1):11}\n"),
        2,
        HALF_HOURS,
        "hours",
    ),
    "aligned, with a gap and a rule": (
        "My run of 21 March\n\nTime    wild type  mutant 2  third\n------  ---------  --------  -----\n"
        + each(lambda k: f"{k:<8}{od(k):<11}{'' if k == 3 else od(k, 0, 1):<10}{od(k, 0, 2)}\n"),
        3,
        STEPS,
        "",
    ),
    "aligned, with dates": (
        "Date and time     Strain    OD\n"
        + "".join(each(lambda k, c=c: f"2021-03-21 {8 + k:02}:00  E. coli {c} {od(k, 0, c)}\n") for c in range(2)),
        2,
        [k / 24 for k in STEPS],
        "days",
    ),
    "two spaces apart": (
        "Time (h)  wild type  mutant\n" + each(lambda k: f"{k}  {od(k)}  {od(k, 0, 1)}\n"),
        2,
        STEPS,
        "hours",
    ),
    "padded under a bare header": (
        "strain time od\n" + "".join(each(lambda k, c=c: f"{'ab'[c]}  {k:4} {od(k, 0, c):8}\n") for c in range(2)),
        2,
        STEPS,
        "",
    ),
    "elapsed beside a timestamp": (
        "Date Time\tElapsed\tA1\tA2\tA3\n" + each(lambda k: f"03/04/2021 {8 + k}:15\t{k}\t{trio(k, chr(9))}\n"),
        3,
        STEPS,
        "",
    ),
    "minutes beside a clock": (
        "Time,Minutes,A1,A2,A3\n" + each(lambda k: f"{(20 + k) % 24}:10,{60 * k},{trio(k)}\n"),
        3,
        [60 * k for k in STEPS],
        "minutes",
    ),
    "a stopwatch beside a clock": (
        "Time,Elapsed time,A1,A2,A3\n" + each(lambda k: f"{9 + k}:10:00,{clock(k)},{trio(k)}\n"),
        3,
        HALF_HOURS,
        "hours",
    ),
    "durations beside Unix time": (
        "Date and Time,UNIX Timestamp,Duration (Hours),Duration (Minutes),Air Temp (°C),A1,A2,A3\n"
        + each(lambda k: f"03/04/2021 {8 + k}:15,{1617437700 + 3600 * k},{k},{60 * k},30.{k},{trio(k)}\n"),
        3,
        STEPS,
        "hours",
    ),
    "a logger": (
        LOGGER + each(lambda k: f"{60 * k},{od(k)},0.5,33000,0.{k},2{k}.5,0,20,0.00{k},0,0.{k}1\n"),
        1,
        [60 * k for k in STEPS],
        "",
    ),
    "a fermenter": (
        "Time (h),OD600,pH,DO (%),Stirrer (rpm),Base (mL)\n"
        + each(lambda k: f"{k},{od(k)},6.{9 - k},{99 - 9 * k},{300 + 50 * k},{k * k}\n"),
        1,
        STEPS,
        "hours",
    ),
    "a density and its pH": ("hours,OD,pH\n" + each(lambda k: f"{k},{od(k)},6.{9 - k}\n"), 1, STEPS, "hours"),
    "a logger with vials": (
        "time,vial0,vial1,vial2,chamber temp,stir speed\n" + each(lambda k: f"{k},{trio(k)},30.{k},8\n"),
        3,
        STEPS,
        "",
    ),
    "a logger with a row per vial": (
        "vial,time,od,temp_setpoint,pump_rate\n"
        + "".join(each(lambda k, c=c: f"v{c},{k},{od(k, 0, c)},30,0.{k}\n") for c in range(2)),
        2,
        STEPS,
        "",
    ),
    "series named for settings": ("time,low temp,200 rpm,pH 5\n" + each(lambda k: f"{k},{trio(k)}\n"), 3, STEPS, ""),
    "series named for settings beside a blank": (
        "time,low temp,high temp,OD blank\n" + each(lambda k: f"{k},{trio(k)}\n"),
        3,
        STEPS,
        "",
    ),
    "series named for molarities": (
        "x,NaCl 1 M,NaCl 2 M,NaCl 3 M\n" + each(lambda k: f"{k},{trio(k)}\n"),
        3,
        STEPS,
        "",
    ),
    "countries named like settings": (
        "year,US,PH,DO\n" + each(lambda k: f"{k},{od(k)},{90 + k},{10 + k / 9}\n"),
        3,
        STEPS,
        "years",
    ),
    "means of groups": (
        "time,WT mean,WT sd,mutant mean,mutant sd\n" + each(lambda k: f"{k},{od(k)},0.01,{od(k, 1)},0.02\n"),
        2,
        STEPS,
        "",
    ),
}


@pytest.mark.parametrize(("text", "count", "times", "unit"), LAYOUTS.values(), ids=LAYOUTS)
def test_a_layout_is_read_without_flags(load, text, count, times, unit):
    curves = load(text.encode())
    assert (len(curves), curves.time_unit) == (count, unit)
    assert curves.curve(0)[0].tolist() == pytest.approx(list(times))
    assert curves.curve(0)[1].tolist() == RISE
    if count >= 96:
        assert curves.curve(curves.names.tolist().index("C5"))[1][2] == od(2, 2, 4)


def test_blocks_that_are_not_read_are_counted(load):
    assert "Not read: 2 blocks" in " ".join(load(LAYOUTS["blocks between a layout and results"][0]).notes)


def test_strains_read_in_turn_are_not_taken_for_a_wide_table(load):
    text = "strain,time,od,gfp\n" + each(lambda k: f"a,{k},{od(k)},{k}\nb,{k + 0.1},{od(k, 1)},{2 * k}\n")
    with pytest.raises(InputError, match="--value"):
        load(text)
    assert load(text, value="od").curve(0)[1].tolist() == RISE


def test_channels_side_by_side_in_the_header(load):
    header = ",".join(f"Raw Data ({nm}) {k + 1} - {k} h" for nm in (600, 485) for k in STEPS)
    text = f"Well,{header}\n" + "".join(f"A{c},{each(lambda k: str(od(k)), ',')},{each(str, ',')}\n" for c in (1, 2))
    assert load(text).curve(1)[1].tolist() == RISE
    assert load(text, channel="485").curve(1)[1].tolist() == list(STEPS)


UNTIMED = {
    "columns": "a,b,c\n" + each(lambda k: f"{trio(k)}\n"),
    "wells below a title": "Growth of 21 March\n\nA1\tA2\tA3\n" + each(lambda k: f"{trio(k, chr(9))}\n"),
    "no header": each(lambda k: f"{trio(k)}\n"),
    "counts from zero": "control,treated,third\n0,0,0\n" + each(lambda k: f"{trio(k)}\n").partition("\n")[2],
    "rows": across(str).partition("\n")[2],
    "a row per point": "well,od\n" + each(lambda k: listed(k, "{well},{y}")),
    "blocks": each(lambda k: f"{numbers()}{plate(k, True)}\n"),
    "bare blocks": each(lambda k: f"{plate(k)}\n"),
    "numbered plates": each(lambda k: f"Plate {k + 1}\n{plate(k)}\n"),
}


@pytest.mark.parametrize("text", UNTIMED.values(), ids=UNTIMED)
def test_following_the_message_gives_the_right_reading(text, tmp_path, capsys):
    (tmp_path / "run.csv").write_text(text)
    assert main(["tidy", str(tmp_path / "run.csv")]) == 2
    (flags,) = re.findall(r"--[a-z]+ [0-9]\w+", message := capsys.readouterr().err)
    assert set(re.findall("--[a-z]+", message)) == {"--interval"}
    assert main(["tidy", str(tmp_path / "run.csv"), *shlex.split(flags)]) == 0
    rows = list(csv.reader(capsys.readouterr().out.splitlines()))[1:]
    assert len(rows) in (3 * 8, 96 * 8)
    assert np.array(rows)[1:8, 1:].astype(float).tolist() == [[10 * k, RISE[k]] for k in STEPS][1:]


@pytest.mark.parametrize(
    ("interval", "step", "unit"),
    [
        ("10min", 10, "minutes"),
        ("0.5 h", 0.5, "hours"),
        ("1h30min", 90, "minutes"),
        ("0:05:00", 5, "minutes"),
        (2, 2, ""),
    ],
)
@pytest.mark.parametrize("counter", ["Cycle", "Messung", "Time"])
def test_an_interval_turns_a_count_into_times(load, counter, interval, step, unit):
    curves = load(f"{counter},a,b,c\n" + each(lambda k: f"{k + 1},{trio(k)}\n"), interval=interval)
    assert (len(curves), curves.t.tolist(), curves.time_unit) == (3, [step * k for k in STEPS], unit)


@pytest.mark.parametrize(
    ("header", "interval", "message"),
    [
        ("Time (h)", "10min", "times of its own"),
        ("Cycle", "-1h", "positive"),
        ("Cycle", "0", "positive"),
        ("Cycle", "3 moons", "time unit"),
    ],
)
def test_an_interval_that_cannot_serve(load, header, interval, message):
    with pytest.raises(InputError, match=message):
        load(f"{header},a,b,c\n" + each(lambda k: f"{k},{trio(k)}\n"), interval=interval)
