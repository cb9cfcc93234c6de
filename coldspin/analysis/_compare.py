"""The figures by which codes are compared."""

import math
from dataclasses import dataclass
from functools import partial

from coldspin.analysis._budget import Budget
from coldspin.analysis._cost import Cost, Method, decoding_cost, repair_reads
from coldspin.analysis._distances import minimum_distance
from coldspin.analysis._estimate import Estimate, describe
from coldspin.analysis._lifetime import Rates, years_to_data_loss
from coldspin.analysis._sleep import SleepSet, describe_helpers, find_sleep_set
from coldspin.analysis._spectrum import Spectrum, spectrum
from coldspin.codecs import Code


@dataclass(frozen=True)
class Assessment:
    """The two word costs are Forney's for Reed-Solomon, and the hybrid decoder's otherwise."""

    name: str
    n: int
    k: int
    minimum_distance: int
    error_probability: Estimate
    bp_error_probability: Estimate | None
    decoder: Method
    cost: Cost
    full_syndrome_cost: Cost
    plan_cost: Cost
    repair_reads: Estimate | None


@dataclass(frozen=True)
class Comparison(Assessment):
    """Adds what the paper does not weigh. The years are None if they are past any float."""

    sleep: SleepSet
    years_to_data_loss: Estimate | None


def assess(code: Code, delta: float, samples: int, seed: int, budget: Budget) -> Assessment:
    return _assess(code, delta, samples, seed, budget)[0]


def assess_for_storage(
    code: Code, delta: float, rates: Rates, samples: int, seed: int, budget: Budget
) -> Comparison:
    assessment, hybrid = _assess(code, delta, samples, seed, budget)
    years = years_to_data_loss(hybrid, rates)
    return Comparison(
        **vars(assessment),
        sleep=find_sleep_set(code, assessment.minimum_distance, seed, budget),
        years_to_data_loss=years if math.isfinite(years.high) else None,
    )


def _assess(
    code: Code, delta: float, samples: int, seed: int, budget: Budget
) -> tuple[Assessment, Spectrum]:
    count = partial(spectrum, code, samples=samples, seed=seed, budget=budget)
    cost = partial(decoding_cost, code, delta=delta, seed=seed, budget=budget)
    decoder: Method = "forney" if code.is_mds else "hybrid"
    distance = minimum_distance(code, budget=budget)
    hybrid = count("hybrid")
    assessment = Assessment(
        name=code.name,
        n=code.n,
        k=code.k,
        minimum_distance=distance,
        error_probability=hybrid.error_probability(delta),
        bp_error_probability=None if code.is_mds else count("bp").error_probability(delta),
        decoder=decoder,
        cost=cost(decoder),
        full_syndrome_cost=cost(decoder, full_syndrome=True),
        plan_cost=cost("plan"),
        repair_reads=repair_reads(code, seed=seed, budget=budget) if distance > 1 else None,
    )
    return assessment, hybrid


def comparison_rows(results: list[Comparison]) -> list[tuple[str, ...]]:
    """One row for each figure, one column for each code."""
    labels = [
        "[n,k,d]",
        "P_b",
        "P_b, BP alone",
        "disks read for a repair",
        "word decoder",
        "operations a word",
        "  with the full syndrome",
        "operations in a plan",
        "helpers with n-k asleep",
        "  floor, k(d-1)/(n-k)",
        "years to data loss",
    ]
    return list(zip(labels, *map(_column, results), strict=True))


def _column(result: Comparison) -> list[str]:
    def optional(estimate: Estimate | None) -> str:
        return describe(estimate) if estimate else "-"

    return [
        f"[{result.n},{result.k},{result.minimum_distance}]",
        describe(result.error_probability),
        optional(result.bp_error_probability),
        optional(result.repair_reads),
        result.decoder,
        describe(result.cost.total),
        describe(result.full_syndrome_cost.total),
        describe(result.plan_cost.total),
        describe_helpers(result.sleep),
        f"{result.sleep.floor:.3g}",
        describe(result.years_to_data_loss) if result.years_to_data_loss else "beyond 1e308",
    ]
