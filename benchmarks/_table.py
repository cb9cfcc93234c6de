from collections.abc import Iterable, Sequence


def print_table(corner: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Markdown, a row at a time as it is measured."""
    print(f"\n| {corner} | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
