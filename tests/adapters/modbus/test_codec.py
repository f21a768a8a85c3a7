import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.modbus.codec import decode, encode, encode_setpoint
from adapters.modbus.readings import Failed, Good
from config.registers import Point
from config.writes import Setpoint

LOW = "low_first"


def read(words, **keys):
    return decode(Point(address=0, **keys), dict(enumerate(words)))


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ({"type": "u16"}, [0x8001], 32769),
        ({"type": "s16"}, [0xFFFE], -2),
        ({"type": "u32"}, [0x1122, 0x3344], 0x11223344),
        ({"type": "u32", "word_order": LOW}, [0x3344, 0x1122], 0x11223344),
        ({"type": "u32", "byte_order": LOW}, [0x2211, 0x4433], 0x11223344),
        ({"type": "u32", "word_order": LOW, "byte_order": LOW}, [0x4433, 0x2211], 0x11223344),
        ({"type": "s32"}, [0xFFFE, 0x7960], -100_000),
        ({"type": "u64", "word_order": LOW}, [4, 3, 2, 0], 0x0000_0002_0003_0004),
        ({"type": "s64"}, [0xFFFF, 0xFFFF, 0xFFFF, 0xFFFD], -3),
        ({"type": "f32"}, [0xC2F6, 0x4000], -123.125),
        ({"type": "f64"}, [0x4059, 0x2000, 0, 0], 100.5),
        ({"unit": "W", "scale": 10}, [1500], 15),
        ({"unit": "MW", "scale": 0.5}, [3], 1500),
        ({"unit": "l/s"}, [10], 36),
        ({"unit": "/MWh", "type": "s16"}, [0xFFCE], -0.05),
        ({"bit": 6}, [0xFFBF], 0),
        ({"bit": 6}, [0xFFFF], 1),
        ({"mask": 0x00F0}, [0x1234], 3),
        ({"exponent_address": 1}, [1234, 0xFFFE], 12.34),
    ],
)
def test_words_decode_to_their_value(keys, words, value):
    assert read(words, **keys) == Good(pytest.approx(value, abs=1e-12))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"type": "u16"}, [0xFFFF]),
        ({"type": "s16"}, [0x7FFF]),
        ({"type": "s16"}, [0x8000]),
        ({"type": "s32", "word_order": LOW}, [0, 0x8000]),
        ({"type": "u64"}, [0xFFFF] * 4),
        ({"type": "f32"}, [0x7FC0, 0]),
        ({"type": "f32"}, [0xFF80, 0]),
        ({"type": "s16", "sentinels": [-9999]}, [0xD8F1]),
        ({"type": "s16", "sentinels": [0xD8F1]}, [0xD8F1]),
        ({"reserved_top": 8}, [0xFFF8]),
        ({"exponent_address": 1}, [5, 0x8000]),
        ({"unit": "kW", "unit_address": 1, "unit_codes": {22: "kW"}}, [5, 99]),
        ({"unit": "W", "max": 1000}, [1001]),
        ({"type": "s16", "min": 0}, [0xFFFF]),
    ],
)
def test_words_that_mean_no_value_fail(keys, words):
    assert isinstance(read(words, **keys), Failed)


def test_a_value_on_its_limit_is_good():
    assert read([3], unit="W", scale=0.1, max=0.3) == Good(pytest.approx(0.0003))


@given(
    st.sampled_from(["s16", "s32", "s64", "f32", "f64"]),
    st.sampled_from(["high_first", LOW]),
    st.sampled_from(["high_first", LOW]),
    st.integers(-32000, 32000),
)
def test_what_is_encoded_decodes_again(type_, word_order, byte_order, value):
    point = Point(address=7, type=type_, word_order=word_order, byte_order=byte_order)
    assert decode(point, encode(point, value)) == Good(value)


def test_a_percent_setpoint_counts_from_the_rated_power():
    percent = {"address": 0, "unit": "%", "scale": 0.1}
    assert encode_setpoint(Setpoint(**percent), 300, capacity_kw=400) == [750]
    assert encode_setpoint(Setpoint(**percent, rated_kw=500), 300, capacity_kw=400) == [600]
