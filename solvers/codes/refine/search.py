"""A local search for the nested partitions that take the fewest bits on the design rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from random import Random

from ewcg.solvers.budget import Budget, OutOfTime
from ewcg.solvers.codes.refine.binary import new_table
from ewcg.solvers.codes.refine.dialog import Hierarchy
from ewcg.solvers.codes.refine.moves import LevelSpec, SourcePool, Specs
from ewcg.solvers.codes.refine.simulation import RoundSimulator, RoundState

_FINALISTS = 3
_GAIN = 0.9995  # A move must bring the bits below this share to be kept.
_PATIENCE = 300  # The search ends after at most this many moves in a row without a gain.

AllSpecs = Mapping[int, Specs]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trial design: each source's nested partitions, their parameters, and the state after each
    round.
    """

    all_specs: AllSpecs
    hierarchies: Mapping[int, Hierarchy]
    states: tuple[RoundState, ...]

    @property
    def bits(self) -> float:
        """The bits that all rounds took in the simulation, in both directions."""
        return self.states[-1].bits


class HierarchySearch:
    """Searches for hierarchies with `depth` levels before the finest.

    A level that adds no cuts costs nothing, so fewer rounds are covered too. `advance` is called
    for each candidate that is tried.
    """

    def __init__(
        self,
        simulator: RoundSimulator,
        pools: Sequence[SourcePool],
        depth: int,
        seed: int,
        advance: Callable[[int], None],
    ) -> None:
        self.simulator, self.pools, self.depth, self.random = simulator, pools, depth, Random(seed)
        self._table, self._advance = new_table(1 << 15), advance
        self._tried: set[int] = set()

    def run(self, budget: Budget) -> tuple[Candidate, Candidate]:
        """Return the best design found, and the design in which the sources send everything in one
        round.

        Raise `OutOfTime` if there was no time to simulate even the second.
        """
        one_way = self._try(
            {k: (LevelSpec(step=1),) * self.depth for k in self.simulator.sent}, budget
        )
        if one_way is None:
            raise OutOfTime
        plans, phase = [one_way], budget.part(0.3)
        for all_specs in self._simple():
            if phase.spent:
                break
            if plan := self._try(all_specs, phase):
                plans = sorted([*plans, plan], key=lambda plan: plan.bits)[:_FINALISTS]
        phase = budget.part(0.3)
        plans = [self._improve(p, phase.part(1 / (len(plans) - i))) for i, p in enumerate(plans)]
        return self._improve(min(plans, key=lambda plan: plan.bits), budget), one_way

    def _simple(self) -> Iterator[AllSpecs]:
        """Yield starting points, the most promising first.

        They are even steps, a first level with one large class, and some sources sending a round
        ahead of the others.
        """
        depth, half, pools = self.depth, (self.depth + 2) // 2, self.pools
        leaders = [pool.members for pool in pools]
        if len(self.simulator.sent) <= 4:
            leaders = [(k,) for k in self.simulator.sent]

        def alike(all_specs: Sequence[Specs]) -> AllSpecs:
            return {k: r for t, r in zip(pools, all_specs, strict=True) for k in t.members}

        for parts, share in (4, 0.95), (8, 0.75), (2, 0.87), (1 << 31, 0.5), (16, 0.98):
            for rounds in (depth, (depth + 1) // 2):
                yield alike([t.even(depth, parts, rounds) for t in pools])
            for upper in (False, True):
                yield alike([t.with_tail(t.even(depth, 4, half), share, upper) for t in pools])
            early = alike([t.even(depth, parts, depth) for t in pools])
            late = alike([(LevelSpec(), *t.even(depth - 1, parts, depth - 1)) for t in pools])
            for leader in [*leaders[:8], ()]:
                yield {**late, **{k: early[k] for k in leader}}

    def _improve(self, plan: Candidate, budget: Budget) -> Candidate:
        """Try random changes to a plan's hierarchies, keep each that saves bits, and return the
        result.
        """
        idle, cuts = 0, sum((pool.size - 1) * len(pool.members) for pool in self.pools)
        while idle < min(_PATIENCE, 2 * self.depth * cuts) and not budget.spent:
            pool = self.random.choices(self.pools, [len(t.members) for t in self.pools])[0]
            chosen = pool.subset(self.random)
            move = pool.move(self.random, plan.all_specs[self.random.choice(chosen)])
            idle += 1
            while not budget.spent:  # A move that saved bits is made again.
                moved = {specs: move(specs) for specs in {plan.all_specs[k] for k in chosen}}
                all_specs = {**plan.all_specs, **{k: moved[plan.all_specs[k]] for k in chosen}}
                if not (better := self._try(all_specs, budget, plan)):
                    break
                plan, idle = better, 0
        return plan

    def _try(
        self, all_specs: AllSpecs, budget: Budget, incumbent: Candidate | None = None
    ) -> Candidate | None:
        """Simulate the partitions that `all_specs` describes, and return them with their cost in
        bits.

        Returns None if they were tried before, do not beat the `incumbent`, or ran out of time.
        """
        hierarchies = dict(incumbent.hierarchies) if incumbent else {}
        for number, pool in enumerate(self.pools):
            new = [
                k for k in pool.members if not incumbent or all_specs[k] != incumbent.all_specs[k]
            ]
            built = {specs: pool.hierarchy(specs, number) for specs in {all_specs[k] for k in new}}
            hierarchies |= {k: built[all_specs[k]] for k in new}
            budget.spend(300_000 * len(built) + 2000 * len(pool.members))
        if (key := hash(tuple(hierarchies[k].rounds for k in self.simulator.sent))) in self._tried:
            return None
        self._tried.add(key)
        self._advance(1)
        states = [self.simulator.start]
        if incumbent:  # The rounds before the first change need not run again.
            changes = (
                r
                for r in range(self.depth)
                if any(
                    hierarchies[k].rounds[r] != incumbent.hierarchies[k].rounds[r]
                    for k in hierarchies
                )
            )
            states = list(incumbent.states[: next(changes, 0) + 1])
        for level in range(len(states) - 1, self.depth + 1):
            try:
                table = self._table.copy()
                states.append(self.simulator.step(states[-1], hierarchies, level, table, budget))
            except OutOfTime:
                return None
            if incumbent and states[-1].bits >= _GAIN * incumbent.bits:
                return None
        return Candidate(all_specs, hierarchies, tuple(states))
