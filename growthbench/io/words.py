"""What the words in a header say about a column. The column's contents always have the last word."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache

_UNIT_SPELLINGS = {
    "milliseconds": "ms msec millisecond milliseconds",
    "seconds": "s sec secs sek second seconds sekunden secondes segundos 秒",
    "minutes": "m min mins minute minutes minuten minutos minuti мин 分 分钟",
    "hours": "h hr hrs hour hours hpi hpf std stunde stunden heure heures hora horas uur ч часы 小时 小時",
    "days": "d day days dpi dpf doy tag tage jour jours dia dias día días giorno giorni dag день дни 天 日 天数",
    "weeks": "w wk wks week weeks woche wochen semaine semaines semana semanas 周 epiweek isoweek yearweek",
    "months": "mo month months monat monate mois mes meses yearmonth 月 月份",
    "years": "y yr yrs year years jahr jahre année annee années año años ano anno jaar år rok год 年 年份 年度",
}
UNITS = {spelling: unit for unit, spellings in _UNIT_SPELLINGS.items() for spelling in spellings.split()}


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_TIME = _set(
    "time times timepoint timepoints elapsed runtime zeit zeitpunkt messzeit uhrzeit temps tiempo tempo tijd tid aika "
    "czas čas zaman время 时间 時間 时刻 時刻 시간"
)
_DATE = _set("date dates datetime timestamp yyyymm yyyyww yyyymmdd datum fecha дата 日期 日付 날짜")
_STEP = _set("cycle cycles zyklus age alter generation generations period step duration reading passage kinetic x 循环")
_FILLERS = _set("in of the since point points nr no number read hh mm ss relative rel total avg average stamp")
_RATES = _set("per doubling lag rate max settle integration")
_IDS = _set(
    "series curve id name well wells sample subject individual patient animal mouse plant tree culture flask tube "
    "reactor entity location country region province state county city site label variable position key probe muestra "
    "échantillon 样品 样本 编号 名称 地区 省份 国家"
)
_REPEATS = _set(
    "replicate replicates rep repl replica replikat repeat repetition plate run batch trial experiment 重复"
)
_TRAITS = _set(
    "strain species genotype isolate clone line group condition treatment medium media dose conc concentration "
    "dilution diet sex block row col column ph temp temperature code drug antibiotic 菌株 处理 组别 浓度"
)
_VALUES = _set(
    "y value values val od abs absorbance density count counts n cases deaths confirmed cumulative population cells "
    "cfu biomass size weight mass height length volume area fluorescence rfu signal measurement response mean wert 值"
)
_SPREADS = _set("sd se sem std stdev stddev stderr sigma err error uncertainty ci cv deviation variance stabw")
_REMARKS = _set("note notes comment comments remark remarks flag flags status bemerkung kommentar 备注")
_CHANNELS = _set("channel kanal wavelength measurement measure read fluor dye filter filterset 通道")
_DENSITIES = _set("od density absorbance abs turbidity biomass cells cfu backscatter scattered")
_TARGETS = _set("setpoint setpoints sollwert")
_EQUIPMENT = _set(
    "pump pumps valve stirrer stirring stir agitation rpm heater heating thermostat voltage pwm led lamp flow airflow "
    "pressure battery humidity"
)
_CONDITIONS = _set("temp temperature temperatur ph do po oxygen target threshold zero")
_ASIDES = re.compile(
    r"(t [°¡�].*|t c|(.*[^\d] )?° [cf]( .*)?|(actual |mean )?(temp|temperature|temperatur|température|temperatura|温度)"
    r"( c| k| f| deg.*| celsius| [^ -~].*)?|cycles?( nr| no| number)?|kinetic read|lat|latitude|lon|long|lng|longitude"
    r"|humidity|c?o 2 %)"
)
_COUNTERS = re.compile(r"|index|idx|i|x|row|rownames|row names|unnamed \d+|#|no|nr|obs|reading|repetition|point|序号")
# Every header that `time_rank` accepts matches this, which whole columns can be searched for.
TIME_HINT = "(?i)^[^a-z]*[thx]([^a-z]|$)|" + "|".join(
    word for word in sorted({*_TIME, *_DATE, *_STEP, *UNITS, "data"}) if len(word) > 1 or not word.isascii()
)
_SUMMARIES = re.compile(
    r"(grand |sub ?)?totals?|sum|summe|gesamt|mean|average|avg|mittelwert|median|min|max|sd|std|stdev|sem"
    r"|合计|总计|平均"
)
# What a spreadsheet would calculate or run. Signed numbers and signed words (-1, +IPTG, -Leu-Trp) are left alone.
FORMULA = r"""(?:\s*[=@]|[\t\r]|\s*[+-].*[(|!=*&^"]|\s*[+-][\d.\s+-]*\d\s*[+/-])"""
_WELL = re.compile(r"(?:well[ _]?)?(a[a-f]|[a-su-wyz])[ _:-]?0*([1-9]\d?)", re.IGNORECASE)
TRAIT, REPEAT, NAME, SERIES = 1, 2, 3, 4  # a dose, a replicate's number, a well, `series` itself
_cached = lru_cache(maxsize=4096)  # the same headers come in file after file


class Rank(IntEnum):
    """How surely a header names a time."""

    NONE = 0
    STEP = 1  # cycle, age, x, h
    PART = 2  # incubation time, days since sowing
    DATE = 3
    UNIT = 4  # day, hours
    LETTER = 5  # t
    TIME = 6


@_cached
def tokens(header: str) -> tuple[str, ...]:
    """The words and numbers of a header, whatever its case and punctuation: `Time_h`, `timeH`, `TIME (h)`."""
    text = unicodedata.normalize("NFKC", header[:200].replace("º", "°").replace("˚", "°"))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold()
    return tuple(re.findall(r"\d+|[a-z]+(?=[\u3000-\u9fff])|[^\W\d_]+|[°%#¡�]", text))


@_cached
def time_rank(header: str) -> Rank:
    words = [word for word in tokens(header) if not word.isdigit()]
    if not words or words == ["second"] or len(words) > 8 or _RATES.intersection(words):
        return Rank.NONE
    rest = [word for word in words if word not in UNITS and word not in _FILLERS]
    spelled = any(word in UNITS and (len(word) > 2 or word in ("hr", "yr") or not word.isascii()) for word in words)
    numbered = len(words) < len(tokens(header))
    if rest and _TIME.issuperset(rest):
        return Rank.TIME
    if rest == ["t"]:
        return Rank.STEP if numbered else Rank.LETTER
    if _DATE.intersection(words) or words == ["data"]:
        return Rank.DATE if words != ["data"] else Rank.STEP
    if spelled and not rest and not numbered:
        return Rank.UNIT
    if _TIME.intersection(words) or any(word.endswith(("时间", "時間", "日期", "zeit")) for word in words):
        return Rank.PART
    if spelled and not numbered and not _VALUES.intersection(words[:1]) and "min" not in words:
        return Rank.PART
    return Rank.STEP if not numbered and (_STEP.issuperset(rest) if rest else words == ["h"]) else Rank.NONE


def header_unit(header: str) -> str:
    """The unit of time that a header names, or ""."""
    words = tokens(header)
    units = [UNITS[word] for word in words if word in UNITS and (len(word) > 1 or word not in "wy")]
    if "mm" in words or not units:
        return ""
    return units[0] if "of" in words else units[-1]  # day of year; time in hours


def is_elapsed(header: str) -> bool:
    said = {"elapsed", "duration", "dauer", "runtime", "relative", "rel"}.intersection(tokens(header))
    return bool(said) or header_unit(header) in ("hours", "minutes", "seconds")


def counts_readings(header: str) -> bool:
    return bool(_set("read repeat measurement messung scan interval no nr").intersection(tokens(header)[-1:]))


def is_unit(text: str) -> bool:
    """As in a row of units under the header."""
    return len(tokens(text)) == 1 and tokens(text)[0] in UNITS


@_cached
def identity_rank(header: str) -> int:
    """How surely a header says that its column tells series apart: from SERIES down to TRAIT, or 0."""
    words = tokens(header)
    if words == ("series",):
        return SERIES
    if _REPEATS.intersection(words):
        return REPEAT
    return TRAIT if _TRAITS.intersection(words) else NAME if _IDS.intersection(words) else 0


def is_series(header: str) -> bool:
    return identity_rank(header) == SERIES


@_cached
def is_value(header: str) -> bool:
    return bool(_VALUES.intersection(tokens(header)))


def is_the_value(header: str) -> bool:
    return tokens(header) in (("y",), ("value",), ("values",), ("obs", "value"))


@_cached
def is_spread(header: str) -> bool:
    return bool(_SPREADS.intersection(tokens(header)))


@_cached
def is_remark(header: str) -> bool:
    return bool(_REMARKS.intersection(tokens(header)))


@_cached
def is_channel(header: str) -> bool:
    return bool(_CHANNELS.intersection(tokens(header))) and identity_rank(header.replace("name", "")) == 0


@_cached
def is_aside(header: str) -> bool:
    """Temperature, cycle number, latitude and the like: numbers, but not a series."""
    garbled = re.match(r"T ?([^\x00-\x7f]{1,3}|\?+)( \S|C\b)", header)  # a degree sign in the wrong encoding
    return garbled is not None or _ASIDES.fullmatch(" ".join(tokens(header))) is not None


@_cached
def is_density(header: str) -> bool:
    """A well, or a measure of growth that is no target of the instrument's."""
    words = tokens(header)
    settings = _TARGETS | {"set", "target", "threshold", "zero", "rate"}
    return bool(well(header) or (_DENSITIES.intersection(words) and not settings.intersection(words)))


@_cached
def setting_rank(header: str) -> int:
    """2 for what a logger sets or drives, 1 for a condition that it records but that may also name a series, else 0."""
    words = set() if is_density(header) else set(tokens(header))
    return 2 if words & (_TARGETS | _EQUIPMENT) or {"set", "point"} <= words else int(bool(words & _CONDITIONS))


@_cached
def is_counter(header: str) -> bool:
    """A name for row numbers."""
    return _COUNTERS.fullmatch(" ".join(tokens(header))) is not None


@_cached
def is_bare(header: str) -> bool:
    """Whether a header names a role, as `well` and `sample_id` do, and not one of many, as `Sample 2` does."""
    known = _IDS | _REPEATS | _TRAITS | _set("no nr number # bio biological tech technical")
    return bool(tokens(header)) and known.issuperset(tokens(header))


def time_stem(header: str) -> tuple[str, ...]:
    """What `Time A (h)` and `Time B (h)`, or `t1` and `t2`, have in common."""
    known = _TIME | _DATE | _STEP | {"t"}
    return tuple(word for word in tokens(header) if word in known or (word in UNITS and len(word) > 2))


@_cached
def is_summary(text: str) -> bool:
    return _SUMMARIES.fullmatch(" ".join(tokens(text))) is not None


def has_summary(header: str) -> bool:
    return bool(_set("mean average avg median mittelwert").intersection(tokens(header)))


@_cached
def well(name: str) -> str | None:
    """The plain spelling of a well's name (`a01` is A1), or None for any other name."""
    match = _WELL.fullmatch(name)
    return None if match is None or int(match[2]) > 48 else match[1].upper() + match[2]


def are_wells(names: Sequence[str]) -> bool:
    """Nearly all are enough: rows T and X of the largest plates are not told from times."""
    return len(names) > 0 and sum(well(name) is not None for name in names) >= 0.9 * len(names)


def leads_with_mean(names: Sequence[str]) -> bool:
    """A mean and its spread come first where the other columns are the single readings behind them."""
    return len(names) > 1 and tokens(names[0]) == ("mean",) and is_spread(names[1])


def listing(names: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(repr(str(name)[:40]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
