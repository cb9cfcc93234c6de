import numpy as np
import pytest

from coldspin.codecs import InvalidCodeError
from coldspin.codecs._field import get_field
from tests.codecs.reference import galois_field

# The number of irreducible binary polynomials of each degree, by Gauss's formula.
IRREDUCIBLE_COUNTS = {1: 2, 2: 1, 3: 2, 4: 3, 5: 6, 6: 9, 7: 18, 8: 30}


def fields_of(bits):
    for polynomial in range(1 << bits, 2 << bits):
        try:
            yield get_field(bits, polynomial)
        except InvalidCodeError:
            continue


@pytest.mark.parametrize("bits", range(1, 9))
def test_products_match_galois(bits):
    field = get_field(bits)
    elements = galois_field(bits, field.polynomial).elements
    assert np.array_equal(field.mul, elements[:, None] * elements)


@pytest.mark.parametrize(("bits", "count"), IRREDUCIBLE_COUNTS.items())
def test_exactly_the_irreducible_polynomials_give_fields(bits, count):
    fields = list(fields_of(bits))
    assert len(fields) == count
    for field in fields:
        units = np.arange(1, field.size)
        assert (field.mul[units, field.inverse[units]] == 1).all()
        logs = field.log[units]
        assert np.array_equal(field.exp[logs[:, None] + logs], field.mul[1:, 1:])


def test_default_polynomials_are_pinned():
    assert (get_field(3).polynomial, get_field().polynomial) == (0b1011, 0x11D)


@pytest.mark.parametrize(
    ("bits", "polynomial", "message"),
    [
        (0, None, "from 1 to 8"),
        (9, 0x211, "from 1 to 8"),
        (7.5, None, "must be an integer"),
        (True, None, "must be an integer"),
        (8, "0x11d", "must be an integer"),
        (8, 0x1D, "degree 8"),
        (8, -0x11D, "degree 8"),
        (8, 0x101, "reducible"),
    ],
)
def test_bad_field_is_refused(bits, polynomial, message):
    with pytest.raises(InvalidCodeError, match=message):
        get_field(bits, polynomial)
