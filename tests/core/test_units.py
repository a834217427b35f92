import pytest

from rampwatch.core.units import (
    IRRADIANCE,
    POWER,
    find_unit,
    names_energy,
    parse_unit,
    reading_unit,
    split_unit,
)


@pytest.mark.parametrize(
    ("unit", "names"),
    [
        ("kW", ["Plant / Power / Mean Values  [kW]", "Pac/kW", "ac_power_kw_1137", "Active power(kW)"]),
        ("kW", ["PowerKW", "powerkw", "kW_total", "kWTotal", "inv1kW", "P in kW", "Power (AC, kW)", "kWac"]),
        (
            "kW",
            ["Power [kW] (mean)", "Power [kW] (A)", "5 MW plant, kW", "Roof W kW", "Kilowatts", "WR 1 kW"],
        ),
        ("MW", ["power_mw", "ActivePowerMW", "Output (MWe)", "P {MW}"]),
        ("kW", ["Inv1 [K W]", "P (kilo watt)"]),
        ("mW", ["P [mW]"]),
        ("W", ["inv1_w", "Roof 100kW [W]", "Power (Watts)"]),
        ("W/m2", ["GHI [W/m²]", "ghi_wm2", "G (W m⁻²)", "poa_w_per_m2", "GHI W/m^2"]),
        ("kWh", ["E [kWh]", "yield_kwh", "Total kW·h", "kilowatt-hours"]),
        ("kWh/m2", ["Global (Accumulated) [kWhr/m^2]"]),
        ("kVA", ["S_kVA"]),
        ("kW/kWp", ["Specific power [kW/kWp]"]),
        ("V", ["Battery [V]"]),
        (
            None,
            [
                "inv1",
                "Hawk",
                "KW1",
                "Roof 100kW",
                "Roof (100 kW)",
                "9.9 kWp",
                "a1 (std)",
                "power_var",
                "Flow",
            ],
        ),
    ],
)
def test_a_unit_anywhere_in_a_name(unit, names):
    assert {name: (found := find_unit(name)) and found.name for name in names} == dict.fromkeys(names, unit)


def test_a_unit_converts_or_is_refused_by_name():
    assert [parse_unit(text).factor(POWER) for text in ("mW", "w", "KW", "mw", "GW")] == [
        1e-3,
        1,
        1e3,
        1e6,
        1e9,
    ]
    assert parse_unit("kW/m²").factor(IRRADIANCE) == 1000
    for text, quantity in (("kWh", "energy"), ("W/m2", "irradiance"), ("A", "current"), ("kvar", "reactive")):
        with pytest.raises(ValueError, match=f"{text} is a unit of {quantity}"):
            parse_unit(text).factor(POWER)


def test_a_site_file_spells_milli_and_mega_exactly():
    assert [*map(reading_unit, ("W/m²", "kW", "MW", "mW"))] == ["W/m2", "kW", "MW", "mW"]
    for text, why in (("mw", "no known unit"), ("hands", "no known unit"), ("kWh", "a unit of energy")):
        with pytest.raises(ValueError, match=why):
            reading_unit(text)


def test_a_name_without_its_unit():
    for name in ("inv1  [kW]", "inv1/kW", "inv1 in kW", "inv1_kW", "inv1kW", "inv1, kW"):
        assert split_unit(name) == ("inv1", "kW")
    assert split_unit("inv1W") == ("inv1W", "")


def test_words_for_energy():
    assert all(map(names_energy, ("Total yield", "E_Total", "Tagesertrag", "Counter")))
    assert not any(map(names_energy, ("ENERGY.Power", "inv1", "Price today")))
