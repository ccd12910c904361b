"""The Problem of a case."""

from ..case import Case
from .problem import CaseProblem
from .zones.problem import ZonedProblem


def problem_of(case: Case) -> CaseProblem | ZonedProblem:
    return ZonedProblem(case) if case.zoned else CaseProblem(case)
