"""Finds a unit in text, and converts it or refuses it by name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

POWER, IRRADIANCE, ENERGY, IRRADIATION = "power", "irradiance", "energy", "energy per area"
APPARENT_POWER = "apparent power"


class Unit(NamedTuple):
    name: str
    quantity: str
    exponent: int = 0
    """The power of ten that leads to W, W/m², Wh, Wh/m² or VA."""

    @property
    def is_reading(self) -> bool:
        """Whether some kind of sensor measures this quantity."""
        return self.quantity in (POWER, IRRADIANCE)

    def suits(self, quantity: str | None) -> bool:
        """Whether it converts to this quantity; None stands for power or irradiance."""
        # A table that holds both is often headed with a plain W.
        return self.is_reading and (quantity in (None, self.quantity) or self.name == "W")

    def factor(self, quantity: str | None = None) -> float:
        """What turns a reading into W or W/m². Raises ValueError for a unit of another quantity."""
        if not self.suits(quantity):
            raise ValueError(f"{self.name} is a unit of {self.quantity}, not of {quantity or POWER}")
        return 10.0**self.exponent


_PREFIXES = {"": 0, "m": -3, "k": 3, "M": 6, "G": 9}
_SPELT_PREFIXES = {"milli": "m", "kilo": "k", "mega": "M", "giga": "G", "k": "k", "m": "M", "g": "G", "": ""}
_AREA = r"(?: ?/ ?|[ _]per[ _]|[ _.·*])?(?:m\^?-?2|qm|sqm|square[ _]met(?:er|re))"
_ELECTRIC = (
    r"(?P<prefix>milli|kilo|mega|giga|[kmg])?"
    r"(?:(?P<var>varh?)|(?P<va>va)|(?:watts?|w)(?P<hours>[ _-]?hours?|[.·*]?hr?s?)?(?:[ _]?[ad]c|el?|p)?"
    rf"(?:(?P<area>{_AREA})|(?P<per> ?/ ?(?:kwp?|wp|cm\^?2|ft\^?2|min|[sh])))?)"
)
_WHOLE = re.compile(_ELECTRIC, re.IGNORECASE)
# A word starts after a mark or a digit, or as in PowerKW, PackW and powerkw.
_WORD = re.compile(
    r"(?:(?<![^\W\d_])|(?<=[a-z])(?=[A-Z])|(?=kW)|(?<=(?i:power)))"
    rf"(?i:{_ELECTRIC})(?:(?![^\W_])|(?=[A-Z][a-z])|(?<=kW)(?=\d))"
)
_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\}")
_OTHERS = {
    spelling: quantity
    for quantity, spellings in {
        "voltage": "v kv mv vac vdc volt volts",
        "current": "a ka ma aac adc amp amps ampere amperes",
        "charge": "ah mah",
        "frequency": "hz rpm",
        "temperature": "°c °f c degc degf celsius",
        "speed": "m/s km/h mph",
        "angle": "° deg degrees",
        "pressure": "pa hpa kpa bar mbar",
        "proportion": "% percent pu p.u.",
        "light": "lx lux klx μmol/s/m2 μmol/m2/s umol/m2/s",
        "heat or work": "j kj mj gj j/m2 kj/m2 mj/m2 j/cm2 btu btu/h hp",
    }.items()
    for spelling in spellings.split()
}
_ENERGY_WORDS = re.compile(
    r"energy|energi[ae]|yield|ertrag|counter|z(ä|ae)hlerstand|(?<![a-z])e[ _-]?(total|today|day)", re.I
)
_POWER_WORDS = re.compile(r"power|leistung|puissance|poten[cz]|irradiance|(?<![a-z])p(ac)?(?![a-z])", re.I)
_MOST_CHARS = 300


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit | None:
    """The unit that a whole text spells, in brackets or not. Only ``mW``, spelt so, is a milliwatt."""
    text = unicodedata.normalize("NFKC", text[:_MOST_CHARS]).replace("\u2212", "-").strip().strip("[](){} ")
    if match := _WHOLE.fullmatch(re.sub(r"(?i)^(kilo|mega|[kmg])[ _-](?=w)", r"\1", text)):
        return _electric(match)
    quantity = _OTHERS.get(text.lower().replace(" ", "").replace("^", ""))
    return Unit(text, quantity) if quantity else None


def _electric(match: re.Match[str]) -> Unit:
    prefix = "m" if match[0].startswith("mW") else _SPELT_PREFIXES[(match["prefix"] or "").lower()]
    if match["var"] or match["per"]:
        return Unit(match[0], "reactive power" if match["var"] else "a ratio")
    if match["va"]:
        return Unit(f"{prefix}VA", APPARENT_POWER, _PREFIXES[prefix])
    name = f"{prefix}W{'h' if match['hours'] else ''}{'/m2' if match['area'] else ''}"
    quantity = ((POWER, IRRADIANCE), (ENERGY, IRRADIATION))[bool(match["hours"])][bool(match["area"])]
    return Unit(name, quantity, _PREFIXES[prefix])


def unit_in_brackets(name: str) -> Unit | None:
    """The unit that a name sets apart, as ``Power [kW] (mean)`` and ``Power (AC, kW)`` do."""
    inside = ["".join(groups) for groups in _BRACKETS.findall(name[-_MOST_CHARS:])][::-1]
    units = [
        unit for text in inside if (unit := parse_unit(text) or _unit_among_words(text, after_number=False))
    ]
    # In "Power [kW] (A)" the letter is a phase.
    return max(units, key=lambda unit: len(unit.name) > 1 or unit.is_reading, default=None)


def find_unit(name: str, after_number: bool = True) -> Unit | None:
    """The unit anywhere in a name: ``Power [kW]``, ``Pac/kW``, ``ac_power_kw_1137``, ``PowerKW``.

    ``100kW`` and ``(100 kW)`` are ratings, not units. Without ``after_number``, so is ``Roof 100 kW``.
    """
    return unit_in_brackets(name) or _unit_among_words(_BRACKETS.sub(" ", name[-_MOST_CHARS:]), after_number)


def _unit_among_words(text: str, after_number: bool) -> Unit | None:
    units = [_electric(match) for match in _unit_words(unicodedata.normalize("NFKC", text), after_number)]
    # A lone W may be a phase or the west, so any other unit outranks it.
    return max(units[::-1], key=lambda unit: unit.name != "W", default=None)


def _unit_words(text: str, after_number: bool) -> list[re.Match[str]]:
    words: list[re.Match[str]] = []
    for match in _WORD.finditer(text) if {*"wWvV"} & {*text} else ():
        number = re.search(r"(?<![^\W_])\d+( ?)$", text[: match.start()])
        is_rating = number and not (number[1] and after_number and match.end() == len(text.rstrip()))
        # These are more often an abbreviation than a unit: kWp of a rating, "var" of a variable, WE, WP.
        is_other = re.fullmatch(r".*wp|var?|[mg]?we", match[0], re.IGNORECASE) and match[0] != "MWe"
        is_id = re.fullmatch(r"(?i:[mg]w|wh)[ _-]\d+", text.strip())
        if not is_rating and not is_id and not (is_other and not match["per"]):
            words.append(match)
    return words


def names_energy(name: str) -> bool:
    """Whether a name with no unit speaks of energy, as ``Total yield`` does and ``ENERGY.Power`` doesn't."""
    return bool(_ENERGY_WORDS.search(name)) and not _POWER_WORDS.search(name)


def split_unit(name: str) -> tuple[str, str]:
    """A name and what ends it, in brackets or as a unit: ``"Power [kW]"`` is ``("Power", "kW")``."""
    if len(name) > _MOST_CHARS:
        return name, ""
    text = unicodedata.normalize("NFKC", name)
    if text.endswith(("]", ")")) and (
        match := re.fullmatch(r"(.*\S)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))", text)
    ):
        return match[1], match[2] or match[3] or ""
    for word in _unit_words(text, after_number=True)[-1:]:
        before = re.sub(r"( in)?[ _/,.:-]*$", "", text[: word.start()])
        # The W of "inv1W" or "RoofW" is part of the name.
        if before and word.end() == len(text) and (len(word[0]) > 1 or text[word.start() - 1] in " _/"):
            return before, word[0]
    return name, ""


def exponents(*quantities: str) -> dict[str, int]:
    """The power of ten of each unit of these quantities, by its name."""
    units = (parse_unit(prefix + base) for base in ("W", "W/m2", "VA") for prefix in _PREFIXES)
    return {unit.name: unit.exponent for unit in units if unit and unit.quantity in quantities}


UNIT_FACTORS = {name: 10.0**exponent for name, exponent in exponents(POWER, IRRADIANCE).items()}
"""What turns a reading into W or W/m², by the unit's name."""


def reading_unit(text: str) -> str:
    """The key of ``UNIT_FACTORS`` for a unit in a site file. Raises ValueError for any other."""
    # Letter case is left alone: it is all that tells mW from MW.
    if (name := text.replace("²", "2").replace("^", "")) in UNIT_FACTORS:
        return name
    if (unit := parse_unit(text)) and not unit.is_reading:
        raise ValueError(f"{text!r} is a unit of {unit.quantity}; take the device's power, in W, kW or MW")
    raise ValueError(f"{text!r} is no known unit; use one of {', '.join(UNIT_FACTORS)}, or set scale")
