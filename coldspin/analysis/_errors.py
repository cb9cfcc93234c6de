from coldspin._errors import ColdspinError


class AnalysisError(ColdspinError, ValueError):
    """A matrix, a file or a parameter cannot be analysed. The message says why."""


class SearchLimitError(ColdspinError):
    """A search was refused as too large, or ran out of time.

    A search for a distance sets `at_least` to the lower bound it had proved; others leave it None.
    """

    def __init__(self, message: str, at_least: int | None = None) -> None:
        super().__init__(message)
        self.at_least = at_least


def check_range(label: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise AnalysisError(f"{label} must be from {low:,} to {high:,}, not {value}")
