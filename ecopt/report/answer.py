"""What a result says first, on the page, in the terminal and in a notebook."""

from ecopt.report.words import amount, units_of
from ecopt.results.result import Result
from ecopt.results.verdict import Verdict


def general_verdict(result: Result) -> Verdict:
    """For a formulation that states none."""
    if result._schedule is None:
        return Verdict("There is no solution.", "bad")
    return Verdict(f"The objective is {amount(result.objective, units_of(result)['objective'])}.")
