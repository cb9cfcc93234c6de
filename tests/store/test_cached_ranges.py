from random import Random

from coldspin.store.resources._cached_ranges import PIECE_BYTES, CachedRanges, Entry, entries_for

UNIT = PIECE_BYTES // 8


def test_it_agrees_with_a_set_of_units_and_stays_within_its_limit():
    random, ranges, held = Random(1), CachedRanges(3 * PIECE_BYTES), set()
    for _ in range(3000):
        key, (first, last) = random.randrange(2), sorted(random.sample(range(25), 2))
        covered = {(e.key, at) for e in held for at in range(e.start // UNIT, e.end // UNIT)}
        found = [
            stretch.entry is not None
            for stretch in ranges.find(key, first * UNIT, last * UNIT)
            for _ in range(stretch.start // UNIT, stretch.end // UNIT)
        ]
        assert found == [(key, at) in covered for at in range(first, last)]
        for entry in entries_for(key, first * UNIT, min(last, first + 3) * UNIT):
            if (dropped := ranges.add(entry)) is not None:
                held = (held | {entry}) - set(dropped)
        assert (
            sum(entry.end - entry.start for entry in held) <= ranges.used_bytes <= 3 * PIECE_BYTES
        )


def test_what_was_read_last_stays():
    ranges = CachedRanges(250_000)
    first, second, third = (Entry(key, 0, 100_000) for key in range(3))
    ranges.add(first)
    ranges.add(second)
    ranges.find(0, 5, 6)
    assert ranges.add(third) == [second]


def test_a_miss_is_read_ahead_to_the_next_entry_or_the_end_of_its_piece():
    ranges = CachedRanges(1 << 30)
    ranges.add(Entry(0, PIECE_BYTES + 10, PIECE_BYTES + 20))
    assert ranges.gap_around(0, PIECE_BYTES + 50, PIECE_BYTES + 60) == (PIECE_BYTES + 20, 2 << 20)
    assert ranges.gap_around(0, 70, PIECE_BYTES + 1) == (0, PIECE_BYTES + 10)
