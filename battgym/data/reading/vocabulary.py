"""What testers and loggers call their columns, units and states. All that is known of a maker is here, as data.

Patterns match plain text: lower case, without spaces or punctuation.
"""

import re
from typing import NamedTuple

from battgym.data.reading.headers import Quantity

STAMP_NAMES = (
    "(date|abs|absolute|real|dpt|device|utc|local|system|sys|unix|epoch)(and)?time(stamp|isostring)?|timestamp|utc"
    "|epoch|绝对时间|系统时间|日期时间|zeitstempel"
)
STEP_TIME_NAMES = "(relative|rel|step)time|相对时间|工步时间"  # these restart at each step
TIME = Quantity(
    "time",
    (
        "(test|total|totalelapsed|cumulative|elapsed|prog|program|run)(time|duration)?|timeelapsed|cycsecs"
        "|总时间|测试时间|累计时间",
        "time|timesteptime|zeit|temps|tiempo|cyc|secondselapsed|时间|時間|시간|время",
        "t",
        "(relative|rel)time|相对时间",  # finer than Neware's timestamp, which helps to join its steps
        STAMP_NAMES,
        "gpstime",  # to the second only, and missing until there is a fix
        "date|日期",
        STEP_TIME_NAMES,
    ),
    {
        "s": "s|ssx*|secs?|seconds?|с|сек|秒",
        "ms": "ms|msecs?|millis|milliseconds?|мс",
        "min": "mins?|minutes?|мин",
        "h": "h|hrs?|hours?|ч",
        "d": "d|days?",
    },
    "time_column",
    "time_unit",
    telling_units=("s",),
    vague_names="test|total|prog|program|run|cumulative|cyc",  # as often a serial number or a count
    scales={"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0},
)
DATE = Quantity("date", ("date|datum|日期|дата",), {}, "")
STAMP = Quantity("second clock", (STAMP_NAMES, "gpstime"), TIME.units, "")
TIME_OF_DAY = Quantity("time of day", ("time|zeit|uhrzeit",), {}, "")
STEP = Quantity("step", ("step(index|id|number|no|count)?|ns|工步(号|序号)?",), {}, "")

CURRENT = Quantity(
    "current",
    (
        "(cell|battery|batt|measured)?(current|curr|cur)(measured)?|strom|courant|corriente|电流|電流|전류|ток",
        "i(cell|batt?|m)?",
    ),
    {"A": "a|amps?|amperes?|а", "mA": "ma|mamps?|milliamp(ere)?s?|ма", "uA": "ua|microamp(ere)?s?|мка"},
    "current_column",
    "current_unit",
    telling_units=("A", "mA", "uA"),
    scales={"A": 1.0, "mA": 1e-3, "uA": 1e-6},
    others="limit|range|start|end$",
)
VOLTAGE = Quantity(
    "voltage",
    (
        "(cell|battery|batt|terminal|measured)?(voltage|volt|vol)(measured)?|ecell|eweece|spannung|tension"
        "|电压|電圧|電壓|전압|напряжение",
        "[uv](cell|batt?|f)?|ewe|potential",
    ),
    {"V": "v|volts?|vvs.*|в", "mV": "mv|millivolts?|мв"},
    "voltage_column",
    "voltage_unit",
    telling_units=("V", "mV"),
    scales={"V": 1.0, "mV": 1e-3},
    others="limit|range|start|end$",
)
ANODE = Quantity("anode potential", (), VOLTAGE.units, "anode_column", "anode_unit", scales=VOLTAGE.scales)
_DEGREE = "(deg(rees?)?|град|[°oøâãв掳ï12\ufffd]{0,4})"  # the sign arrives in every state of repair
TEMPERATURE = Quantity(
    "temperature",
    (
        r"(cell|battery|batt|surface|case|skin)+temp(erature)?(t?\d+)?|temp(erature)?(cell|battery|surface)\d*"
        "|t(cell|batt?|surf(ace)?)|(电池|电芯|表面)温度",
        r"(aux|log|ev)?(temp|temperatur[ae]?|température)(measured)?(t?\d+)?|t\d+"
        r"|(辅助(通道)?)?(温度|溫度|온도|температура)(t?\d+)?",
        "t",
    ),
    {
        "C": f"{_DEGREE}(c|с|celsius)|°|\ufffd+|æ|âƒ|度",  # the last ones are what other code pages make of ℃
        "K": f"{_DEGREE}(k|к|kelvin)",
        "F": f"{_DEGREE}(f|fahrenheit)",
    },
    "temperature_column",
    "temperature_unit",
    telling_units=("C", "K", "F"),
    vague_units=r"[cсf?\ufffd]+|\(?[°度с]\)?",  # also part of a name, as in "Cycle C", an angle, or seconds in Russian
    hints=r"(?<!at)temp(?!s$|o$|late)|therm|温度|溫度|온도|темп|θερμ|sıcak|lämpö|teplot|hőmérs|^(ntc|rtd|pt1000?)\d*$"
    r"|^t([acfs]|(amb|surf|cell|batt|pos|neg|bot).*|env|air|chamber|can|case|core|skin|tab|top|mid)\d*$",
    stand_ins=r"amb|chamber|env|room|station|circuit|cpu|oven|air|setp|umgebung|环境|温箱|окруж|камер|^t[af]\d*$",
    zero_is_idle=True,
    others="^(c?rate|q|(dis)?charge|capaci.*|c[sp])$|delta|diff|rise|\ufffdt$|δt",
    scales={"C": 1.0, "K": 1.0, "F": 1 / 1.8},
    zeros={"K": 273.15, "F": 32.0},
)
SENSOR_LABELS = re.compile(r"(?i)t\d+")  # in its row of units, Digatron names the sensor in place of °C
_AMP_HOURS = {"Ah": "ah|ahr|amp(ere)?h(ou)?rs?|ач", "mAh": "mah|mahr|mamphr|milliamp(ere)?h(ou)?rs?|мач"}
_AH = {"Ah": 1.0, "mAh": 1e-3}
CHARGE_IN = Quantity(
    "charge put in",
    ("(step)?(charge|charging|chg)(capacity|cap)|capacitancechg|qcharge|ahcha(rge)?|充电容量", "charged?|chg"),
    _AMP_HOURS,
    "",
    scales=_AH,
)
CHARGE_OUT = Quantity(
    "charge taken out",
    (
        "(step)?(discharge|discharging|dchg)(capacity|cap)|capacitancedchg|qdischarge|ahdch|ahdischarge|放电容量",
        "discharged?|dchg|dis",
    ),
    _AMP_HOURS,
    "",
    scales=_AH,
)
CHARGE = Quantity(
    "charge",
    ("netcapacity|qqo|ahaccu|ah|amphr", "(step|cumulative)?(capacity|cap)|q|ahstep|容量|емкость|ёмкость"),
    _AMP_HOURS,
    "",
    telling_units=("Ah", "mAh"),
    hints="capacity|kapazit|ladung|coulomb(s|count.*)?$",
    others="^dq|prev|nominal|rated|limit|dv$",
    scales=_AH,
)
MODE = Quantity(
    "state", ("md|state|status|step(type|name)|instructionname|command|状态|工步(类型|状态)", "mode"), {}, ""
)
DISCHARGING = re.compile(r"(?i)d$|dch$|.*(dchg|disch|放电|entlad|разряд)")
CHARGING = re.compile(r"(?i)c$|cha$|.*(chg|charg|充电|laden|заряд)")  # unless it is discharging
CHANNEL = Quantity("cell", ("cell(id|no|number|name)?|battery(id|no|number|name)", "chan(nel)?(id|no|number)?"), {}, "")

SPEED = Quantity(
    "speed",
    (
        "speedobd|obdspeed",  # the car's own, which needs no fix
        "(target|vehicle|veh|gps|ground|cyc)?(speed|velocity|vel|spd)|geschwindigkeit|vitesse|velocidad|cyc"
        "|车速|速度|скорость",
        "speedgps",
        "v",
    ),
    {
        "m/s": "ms1?|mps|msec|met(er|re)s?(per)?sec(ond)?|мс",
        "km/h": "km(per|p)?hr?1?|kph|kilomet(er|re)s?(per)?hour|кмч",
        "mph": "mph|mihr?|miles?(per)?h(ou)?r?",
        "kn": "kn|kts?|knots?",
    },
    "column",
    "speed_unit",
    telling_units=("m/s", "km/h", "mph"),
    vague_units=r"\(?(ms|мс)\)?",  # or milliseconds
    hints="(vehicle|veh|car|wheel)speed$",
    zero_is_idle=True,
    others="wind|limit|average|avg|vmax|vmin|difference",
    scales={"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704, "kn": 1852 / 3600},
)
GRADE = Quantity(
    "grade",
    ("(cyc|road)?(grade|gradient|slope|incline)|steigung",),
    {"ratio": "ratio|fraction|riseoverrun|mm|1|", "%": "%|pct|percent", "deg": "°|deg|degrees?", "rad": "rad|radians?"},
    "grade_column",
    "grade_unit",
)
VEHICLE = Quantity(
    "vehicle",
    ("(vehicle|veh|car|taxi|bus|truck)(id|no|number|name)|vehicle|vin", "(device|driver|track|object)?id"),
    {},
    "",
)

# The columns of a file that has one row for each reading.
READING_NAME = re.compile("pid|(signal|sensor|parameter|variable|channel|quantity|measurement)(name)?|name|key")
READING_VALUE = re.compile("(phys(ical)?)?value|reading|wert")
READING_UNIT = re.compile("units?|einheit")

TOTAL_LABELS = re.compile(r"(?i)\W*((grand |sub-? ?)?totals?|sum|summe|gesamt|合计|总计|合計|итого|всего)\W*")
STATISTIC_LABELS = re.compile(
    r"(?i)\W*(average|avg|mean|median|m(in|ax)(imum)?|std\.? ?(dev)?|count|mittelwert|平均值?|среднее)\W*"
)
SUMMARY_SHEETS = re.compile(
    r"(?i)statis|step|cycle|工步|循环"
)  # Arbin and Neware repeat the columns there, once a step
TEMPERATURE_SHEETS = re.compile(r"(?i)temp|aux|温度")
# A code page is known by the words that it makes of a header.
CODE_PAGE_WORDS = {
    "gb18030": "温度|电压|电流|时间|速度|车速|℃|°C",
    "cp1251": "(?i)темп|напряж|ток|время|скорост",
    "cp932": "温度|電圧|電流|時間|速度|℃",
    "cp949": "온도|전압|전류|시간|속도|℃",
    "cp950": "溫度|電壓|電流|時間|速度|℃",
}


class Tester(NamedTuple):
    """Known by `titles`. All of these write A, V and °C where they state no unit.

    Their logs have a column for the temperature even where no sensor is plugged in.
    """

    name: str
    titles: frozenset[str]
    time_unit: str | None = None  # of a time that states none, if it is always the same


TESTERS = (
    Tester("Arbin", frozenset({"datapoint", "testtime"}), "s"),
    Tester("Arbin", frozenset({"stepindex", "cycleindex", "testtime"}), "s"),
    Tester("Maccor", frozenset({"rec", "dpttime"})),  # seconds or minutes, as the export was set
    Tester("Novonix", frozenset({"dateandtime", "runtimeh", "potentialv"})),
    Tester("Gamry", frozenset({"pt", "vf", "im"}), "s"),
)


class Closed(NamedTuple):
    """A format that cannot be read, known by its first bytes or, if it is not text, by its suffix."""

    name: str
    mark: bytes | None  # a pattern
    suffix: str | None  # a pattern
    cure: str


CLOSED_FORMATS = (
    Closed("a BioLogic .mpr file", b"BIO-LOGIC MODULAR", "mpr", "export it as text (.mpt) from EC-Lab or BT-Lab"),
    Closed("an Arbin .res database", b".{4}Standard (Jet|ACE) DB", "res", "export it as Excel or CSV from MITS Pro"),
    Closed("a MATLAB 7.3 file", b"MATLAB 7\\.3", None, "save it again in MATLAB with save(..., '-v7')"),
    Closed("an HDF5 file", b"\x89HDF", "h5|hdf5?", "write its columns to CSV or Parquet"),
    Closed("an SQLite database", b"SQLite format 3", None, "export its table as CSV"),
    Closed("an ASAM MDF file", b"MDF {5}|UnFinMF ", "mf4|mdf", "export its channels as CSV"),
    Closed("a LabVIEW TDMS file", b"TDSm", "tdms", "export its channels as CSV or Excel"),
    Closed("a Garmin FIT file", b".{8}\\.FIT", "fit", "export it as GPX"),
    Closed("a KML or TCX track", b".{0,400}<(kml|TrainingCenterDatabase)\\b", "kmz", "export it as GPX"),
    Closed("a Landt binary file", None, "cex|ccs", "export it as CSV or Excel from Landt's software"),
    Closed("a raw Maccor file", None, r"\d{3}", "export it as text from Maccor's MIMS"),
    Closed("a PDF", b"%PDF-", None, "export the data as CSV or Excel"),
    Closed("an archive", b"7z\xbc\xaf|Rar!|BZh\\d1AY|\xfd7zXZ", "zip", "unpack it, and give the file inside"),
    Closed("XML", b"(\xef\xbb\xbf)?\\s*<\\?xml", None, "export it as CSV, Excel or GPX"),
)
