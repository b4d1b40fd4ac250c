"""The state that the bilevel methods share: the problem, and the best answer and bound so far."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

from ecopt.arrays import Floats
from ecopt.duality.reduction import Reduction
from ecopt.solve.levels import big_m
from ecopt.solve.levels.complementarity import Complementarity
from ecopt.solve.levels.game import Game, Reaction
from ecopt.solve.solution import Job, Solution


@dataclass(eq=False)
class Search:
    """The search for an optimum. Its solutions are best responses, in the reduction's columns."""

    reduction: Reduction
    job: Job
    best: Solution = field(default_factory=lambda: Solution("time_limit", objective=math.inf))
    bound: float = -math.inf
    high_point: float = -math.inf  # a bound that needs no KKT condition, and so holds for any follower
    central: Floats | None = None  # the high-point relaxation's optimum, in the game's columns
    has_fewest_ties: bool = False
    used: set[str] = field(default_factory=set)  # the methods that gave the answer or its bound

    @cached_property
    def game_or_reason(self) -> Game | str:
        return Game.of(self.reduction)

    @property
    def game(self) -> Game:
        assert isinstance(self.game_or_reason, Game)
        return self.game_or_reason

    @cached_property
    def complementarity(self) -> Complementarity:
        """The KKT program with its pairs, their proven M and the cuts."""
        return big_m.problem_of(self.reduction, self.job)

    @property
    def answer(self) -> Solution:
        """The best so far, with the status that its gap earns."""
        if self.bound == math.inf:
            return Solution("infeasible")
        if self.best.values is None:
            return Solution("time_limit", bound=self.bound)
        found = replace(self.best, bound=min(self.bound, self.best.objective))
        return found.graded(self.job.settings)

    @property
    def is_settled(self) -> bool:
        """Whether the gap is closed, or the time is up."""
        return self.answer.status != "time_limit" or self.job.seconds_left <= 0

    def misfit(self) -> str | None:
        """Why no method for a game in prices fits."""
        if sum(len(each.kkt.pairs) for each in self.reduction.levels) <= big_m.FEW_PAIRS:
            return "there are few complementarity pairs to branch on"
        reason = self.game_or_reason
        return reason if isinstance(reason, str) else self.job.lacks_highs

    def offer(self, found: Reaction | None, method: str) -> bool:
        """Accept an answer of the game if it is the best so far."""
        if found is None or not found.objective < self.best.objective:
            return False
        self.accept(self.game.to_kkt(found), found.objective, method)
        return True

    def accept(self, values: Floats, objective: float, method: str) -> None:
        self.best = Solution("time_limit", values, objective)
        self.used.add(method)
        self.job.settings.progress(f"{method}: an answer at a gap of {self.answer.gap:.2g}")

    def raise_bound(self, bound: float, method: str) -> None:
        if bound > self.bound:
            self.bound = bound
            self.used.add(method)
