"""A local search for the ladders that take the fewest bits on the design rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.codes.refine.binary import new_table
from ewcg.solvers.codes.refine.dialog import SourceLadder
from ewcg.solvers.codes.refine.moves import Rung, Rungs, Team
from ewcg.solvers.codes.refine.rehearsal import Rehearsal, Stage

_FINALISTS = 3
_GAIN = 0.9995  # A smaller gain is noise.
_PATIENCE = 300  # The most moves in vain, if there are cuts enough to choose from.

AllRungs = Mapping[int, Rungs]


@dataclass(frozen=True, eq=False)
class Contender:
    """Each source's rungs and ladder, and the rehearsal's stage before each round and after all."""

    all_rungs: AllRungs
    ladders: Mapping[int, SourceLadder]
    stages: tuple[Stage, ...]

    @property
    def bits(self) -> float:
        return self.stages[-1].bits


class LadderSearch:
    """Looks for ladders with `depth` levels before the finest. An empty level is free."""

    def __init__(
        self,
        rehearsal: Rehearsal,
        teams: Sequence[Team],
        depth: int,
        seed: int,
        advance: Callable[[int], None],
    ) -> None:
        self.rehearsal, self.teams, self.depth, self.random = rehearsal, teams, depth, Random(seed)
        self._table, self._advance = new_table(1 << 15), advance
        self._tried: set[int] = set()

    def run(self, budget: Budget) -> tuple[Contender, Contender]:
        """Return the best plan, and the one with a single round."""
        one_way = self._try({k: (Rung(step=1),) * self.depth for k in self.rehearsal.sent}, budget)
        if one_way is None:
            raise OutOfTime
        plans, heat = [one_way], budget.part(0.3)
        for all_rungs in self._simple():
            if heat.spent:
                break
            if plan := self._try(all_rungs, heat):
                plans = sorted([*plans, plan], key=lambda plan: plan.bits)[:_FINALISTS]
        heat = budget.part(0.3)
        plans = [self._improve(p, heat.part(1 / (len(plans) - i))) for i, p in enumerate(plans)]
        return self._improve(min(plans, key=lambda plan: plan.bits), budget), one_way

    def _simple(self) -> Iterator[AllRungs]:
        """Yield even steps, a large first class, and turns. The likeliest come first."""
        depth, half, teams = self.depth, (self.depth + 2) // 2, self.teams
        leaders = [team.members for team in teams]
        if len(self.rehearsal.sent) <= 4:
            leaders = [(k,) for k in self.rehearsal.sent]

        def alike(all_rungs: Sequence[Rungs]) -> AllRungs:
            return {k: r for t, r in zip(teams, all_rungs, strict=True) for k in t.members}

        for parts, share in (4, 0.95), (8, 0.75), (2, 0.87), (1 << 31, 0.5), (16, 0.98):
            for rounds in (depth, (depth + 1) // 2):
                yield alike([t.even(depth, parts, rounds) for t in teams])
            for upper in (False, True):
                yield alike([t.lumped(t.even(depth, 4, half), share, upper) for t in teams])
            early = alike([t.even(depth, parts, depth) for t in teams])
            late = alike([(Rung(), *t.even(depth - 1, parts, depth - 1)) for t in teams])
            for leader in [*leaders[:8], ()]:
                yield {**late, **{k: early[k] for k in leader}}

    def _improve(self, plan: Contender, budget: Budget) -> Contender:
        idle, cuts = 0, sum((team.size - 1) * len(team.members) for team in self.teams)
        while idle < min(_PATIENCE, 2 * self.depth * cuts) and not budget.spent:
            team = self.random.choices(self.teams, [len(t.members) for t in self.teams])[0]
            chosen = team.subset(self.random)
            move = team.move(self.random, plan.all_rungs[self.random.choice(chosen)])
            idle += 1
            while not budget.spent:  # A move that pays may pay again.
                moved = {rungs: move(rungs) for rungs in {plan.all_rungs[k] for k in chosen}}
                all_rungs = {**plan.all_rungs, **{k: moved[plan.all_rungs[k]] for k in chosen}}
                if not (better := self._try(all_rungs, budget, plan)):
                    break
                plan, idle = better, 0
        return plan

    def _try(
        self, all_rungs: AllRungs, budget: Budget, rival: Contender | None = None
    ) -> Contender | None:
        """Return the plan, unless it was tried before or does not beat its rival."""
        ladders = dict(rival.ladders) if rival else {}
        for number, team in enumerate(self.teams):
            new = [k for k in team.members if not rival or all_rungs[k] != rival.all_rungs[k]]
            built = {rungs: team.ladder(rungs, number) for rungs in {all_rungs[k] for k in new}}
            ladders |= {k: built[all_rungs[k]] for k in new}
            budget.spend(300_000 * len(built) + 2000 * len(team.members))
        if (key := hash(tuple(ladders[k].rounds for k in self.rehearsal.sent))) in self._tried:
            return None
        self._tried.add(key)
        self._advance(1)
        stages = [self.rehearsal.start]
        if rival:  # The rounds before the first change need not run again.
            changes = (
                r
                for r in range(self.depth)
                if any(ladders[k].rounds[r] != rival.ladders[k].rounds[r] for k in ladders)
            )
            stages = list(rival.stages[: next(changes, 0) + 1])
        for level in range(len(stages) - 1, self.depth + 1):
            try:
                table = self._table.copy()
                stages.append(self.rehearsal.step(stages[-1], ladders, level, table, budget))
            except OutOfTime:
                return None
            if rival and stages[-1].bits >= _GAIN * rival.bits:
                return None
        return Contender(all_rungs, ladders, tuple(stages))
