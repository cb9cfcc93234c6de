"""The figures by which codes are compared."""

from dataclasses import dataclass
from functools import partial

from coldspin.analysis._budget import Budget
from coldspin.analysis._cost import Cost, Method, decoding_cost, repair_reads
from coldspin.analysis._distances import minimum_distance
from coldspin.analysis._estimate import Estimate, describe
from coldspin.analysis._spectrum import spectrum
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


def assess(code: Code, delta: float, samples: int, seed: int, budget: Budget) -> Assessment:
    count = partial(spectrum, code, samples=samples, seed=seed, budget=budget)
    cost = partial(decoding_cost, code, delta=delta, seed=seed, budget=budget)
    decoder: Method = "forney" if code.is_mds else "hybrid"
    distance = minimum_distance(code, budget=budget)
    return Assessment(
        name=code.name,
        n=code.n,
        k=code.k,
        minimum_distance=distance,
        error_probability=count("hybrid").error_probability(delta),
        bp_error_probability=None if code.is_mds else count("bp").error_probability(delta),
        decoder=decoder,
        cost=cost(decoder),
        full_syndrome_cost=cost(decoder, full_syndrome=True),
        plan_cost=cost("plan"),
        repair_reads=repair_reads(code, seed=seed, budget=budget) if distance > 1 else None,
    )


def comparison_rows(results: list[Assessment]) -> list[tuple[str, ...]]:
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
    ]
    return list(zip(labels, *map(_column, results), strict=True))


def _column(result: Assessment) -> list[str]:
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
    ]
