import pytest

from modem.errors import InputError
from modem.units import format_quantity, from_db, parse_quantity, to_db


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("5.76e6", 5_760_000),
        ("5.76M", 5_760_000),
        ("5.76MS/s", 5_760_000),
        ("5.76 Msps", 5_760_000),
        (" 433.92 MHz ", 433_920_000),
        ("2.4GHz", 2_400_000_000),
        ("8.2M", 8_200_000),  # 8.2 * 1e6 is not, in floating point
        ("-30k", -30_000),
        ("15K", 15_000),
        ("70 Hz", 70),
        ("433.92mhz", 433_920_000),
        ("\N{MINUS SIGN}30\N{NO-BREAK SPACE}KHZ", -30_000),
    ],
)
def test_quantities_are_read_exactly(text, value):
    assert parse_quantity(text) == value


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("10dB", "dB", 10), ("-3.5 db", "dB", -3.5), ("5ms", "ms", 5), ("5", "ms", 5), ("0.3s", "ms", 300),
        ("5ms", "s", 0.005), ("2min", "s", 120), ("1.1ms", "us", 1100), ("50µs", "us", 50), ("20ppm", "ppm", 20),
        ("5°", "deg", 5), ("1.5kB", "bytes", 1500), ("10k", "", 10_000),
    ],
)  # fmt: skip
def test_a_unit_is_converted_to_that_of_the_setting(text, unit, value):
    assert parse_quantity(text, unit) == value


@pytest.mark.parametrize(("text", "unit"), [("10dBm", "dB"), ("5ms", "Hz"), ("5Hz", "s"), ("5m", "s"), ("5dB", "")])
def test_a_unit_of_another_kind_is_refused(text, unit):
    with pytest.raises(InputError, match=f"'{text}' is not a number.*{unit}"):
        parse_quantity(text, unit)


@pytest.mark.parametrize("text", ["", "M", "Hz", "5,76M", "5m", "5mHz", "5MM", "1.2.3", "nan", "1e999", "1e308G"])
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match=f"'{text}' is not a number"):
        parse_quantity(text)


@pytest.mark.parametrize(
    ("value", "text"), [(23.04e6, "23.04 MHz"), (-1500, "-1.5 kHz"), (999, "999 Hz"), (0, "0 Hz"), (2.4e9, "2.4 GHz")]
)
def test_quantities_are_written_with_a_prefix(value, text):
    assert format_quantity(value, "Hz") == text


def test_decibels_are_of_power():
    assert (from_db(-20), to_db(1000), to_db(0)) == pytest.approx((0.01, 30, -300))
