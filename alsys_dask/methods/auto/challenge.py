"""Runs that try to prove the surrogates wrong before their answer is believed."""

import numpy as np
from scipy import special

from alsys_dask import tuning
from alsys_dask._typing import Array
from alsys_dask.estimation.scoring import NEGLIGIBLE, Candidates
from alsys_dask.learning.goal import Review
from alsys_dask.learning.state import State
from alsys_dask.metamodel.costs import costs
from alsys_dask.metamodel.model import CENTRAL, WORST
from alsys_dask.metamodel.responses import validity_name
from alsys_dask.methods.auto.learning_function import choose
from alsys_dask.methods.auto.outliers import beside_outliers
from alsys_dask.problem.formulas.systems import System
from alsys_dask.problem.observations import is_hidden
from alsys_dask.results import Proposal, Run
from alsys_dask.sampling.geometry import distance_to
from alsys_dask.sampling.population import Population
from alsys_dask.surrogates.exact import Polynomial

PURPOSES = ("probe", "audit", "doubt", "gap", "dip")


class Challenge:
    """The challenges that a state's answer has yet to face.

    With a target, the answer is only which side of it Pf is on, so fewer errors matter.
    """

    def __init__(self, state: State, review: Review, measuring: bool = False) -> None:
        self._state, self._model = state, state.model
        self._assessment = state.assess()
        self._target = target = review.target
        self._too_likely = review.too_likely
        self._pfs = [target or max(e.pf, NEGLIGIBLE) for e in self._assessment.estimates]
        self._tolerance = tuning.TARGET_TOLERANCE if target else state.tolerance
        self._costs = costs(state.log)
        self._rng = state.log.rng("challenge")
        corrections = (run for run in state.log.runs if run.purpose == "correct")
        self._is_measuring = measuring or any(map(state.fitter.vouches, corrections))
        self._standing = self._standing_runs()
        self._proposals: list[Proposal] = []
        # Probes that other runs have made needless.
        self._covered = 0

    def outstanding(self, count: int, wide: bool = True) -> list[Proposal]:
        """Return up to `count` challenges that have been neither passed nor started.

        If the answer is that failure is too likely, further failure regions cannot change it.
        Those in the `wide` band are of little use while the band itself is still being narrowed.
        """
        searches = [self._edges, *[self._wide_band] * wide, self._holes, self._outliers]
        for add in (
            self._probes,
            self._audits,
            self._discrepancies,
            *searches * (not self._too_likely),
        ):
            if len(self._proposals) < count and add.__name__[1:] not in tuning.WITHOUT:
                add()
        return self._proposals[:count]

    def _standing_runs(self) -> list[Run]:
        """Challenges of this same answer, since their simulator's last large residual.

        Once correction runs have begun, large residuals are no news: they are being measured.
        """
        log, measuring = self._state.log, self._is_measuring
        standing: list[Run] = []
        for run in [*log.runs, *log.pending]:
            if _is_mispredicted(run) and not measuring:
                standing = [other for other in standing if other.simulator != run.simulator]
            elif run.purpose in PURPOSES and self._state.fitter.vouches(run):
                moved = np.abs(np.log(np.divide(run.notes["pf"], self._pfs))).max()
                standing += [run] * bool(moved < np.log(2))
        return standing

    def _count(self, purpose: str, target: str | None = None) -> int:
        made: list[Run | Proposal] = [*self._standing, *self._proposals]
        return sum(r.purpose == purpose and target in (None, r.notes["target"]) for r in made)

    def _add(self, simulator: str, scores: Array, purpose: str, target: str = "") -> None:
        notes = {"pf": self._pfs, "target": target, "question": self._state.fitter.question}
        self._proposals.append(Proposal(simulator, scores, purpose, notes))

    def _own_scores(self, simulator: str, u: Array) -> Array:
        return self._state.space.scores(u)[:, self._state.log.runnable[simulator].columns]

    def _distances(self, simulator: str, u: Array) -> Array:
        """Distance from points to the simulator's nearest run: ended, pending or proposed."""
        state = self._state
        proposed = [p.scores for p in self._proposals if p.simulator == simulator]
        runs = np.vstack(
            [state.log.design(simulator).scores, state.log.pending_scores(simulator), *proposed]
        )
        whiten = np.linalg.inv(state.space.factor(state.log.runnable[simulator].columns)).T
        return distance_to(self._own_scores(simulator, u) @ whiten, runs @ whiten)

    def _radius(self, pf: float) -> float:
        """Beyond this distance, a whole half-space of failure would be within the tolerance."""
        return -float(special.ndtri(max(self._tolerance * pf, NEGLIGIBLE)))

    def _events(self) -> list[tuple[System, float]]:
        """The systems that can fail, each with its probability."""
        found = zip(self._model.events, self._assessment.systems, self._pfs, strict=True)
        return [(system, pf) for name, system, pf in found if not is_hidden(name)]

    def _probes(self) -> None:
        """Run each branch where it is predicted to be worst, as far out as matters."""
        for system, pf in self._events():
            for branch in system.branches():
                if self._count("probe", str(branch)) or not self._model.depends_on(branch.names):
                    continue
                radius = self._radius(pf)
                u = self._worst_on_sphere(branch, radius)
                # Where the branch is thought safe, a run short of the point would prove nothing.
                fails = self._model.level(branch, u, 0, CENTRAL)[0] <= 0
                share, outright = tuning.PROBE_COVERED
                for simulator in self._deciding(branch, u):
                    near = share[self._is_exact(simulator)] * radius if fails else outright
                    if self._distances(simulator, u)[0] <= near:
                        self._covered += 1
                    else:
                        scores = self._own_scores(simulator, u)[0]
                        self._add(simulator, scores, "probe", str(branch))

    def _worst_on_sphere(self, branch: System, radius: float) -> Array:
        """Minimise the branch over the sphere in its own inputs; shape (1, d)."""
        model, space = self._model, self._state.space
        columns = model.columns(branch)
        to_u = space.axes(columns)

        def best_of(directions: Array) -> Array:
            sphere = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
            return sphere[model.level(branch, sphere @ to_u, 0, CENTRAL).argmin()]

        point = best_of(self._rng.standard_normal((500, len(columns))))
        for _ in range(6):
            stencil = point + np.vstack([np.zeros(len(point)), 1e-3 * np.eye(len(point))])
            values = model.level(branch, stencil @ to_u, 0, CENTRAL)
            descent = values[0] - values[1:]
            if not descent.any():
                break
            steps = np.append(0, np.geomspace(0.02, 50, 12))[:, None]
            point = best_of(point + steps * descent / np.linalg.norm(descent))
        return point[None] @ to_u

    def _deciding(self, branch: System, u: Array) -> tuple[str, ...]:
        """The simulators behind the limit state that gives the branch its value at one point."""
        model, points = self._model, self._model.points(u)
        prediction = model.predict(points, branch.names, means_only=True)
        values = {g: model.band(g, points, prediction, 0)[CENTRAL] for g in branch.names}
        value = branch.value(values)
        costly = [name for name in branch.names if model.simulators[name]]
        return model.simulators[min(costly, key=lambda name: abs(values[name] - value)[0])]

    def _audits(self) -> None:
        """Run each part of a parallel system where its sign decides, far from its other runs."""
        model = self._model
        for system, pf in self._events():
            own = [[g for g in b.names if not is_hidden(g)] for b in system.branches()]
            parts = {g for names in own if len(names) > 1 for g in names}
            # An observation needs one only if no run that is made for failure would test it.
            tested = {s for names in own for g in names for s in model.simulators[g]}
            parts |= {g for g in system.names if not tested.issuperset(model.simulators[g])}
            parts = {g for g in parts if model.simulators[g]}
            if not parts:
                continue
            population = self._assessment.proposal.draw(6000, self._rng)
            points = model.points(population.points)
            bands = model.bands(points, model.predict(points, means_only=True), 0)
            values = {name: band[CENTRAL] for name, band in bands.items()}
            fails = system.value(values) <= 0
            for name in sorted(parts):
                flipped = np.where(values[name] <= 0, 1.0, -1.0)
                decides = (system.value({**values, name: flipped}) <= 0) != fails
                for side, region in (("fails", decides & fails), ("holds", decides & ~fails)):
                    rows, masses = population.resample(region, 100, self._rng)
                    if masses.sum() > self._tolerance * pf:
                        self._audit(name, f"{name} {side}", population.points[rows])

    def _audit(self, limit_state: str, target: str, u: Array) -> None:
        if self._count("audit", target):
            return
        for simulator in self._model.simulators[limit_state]:
            distances = self._distances(simulator, u)
            if distances.max() > tuning.AUDIT_COVERED[self._is_exact(simulator)]:
                self._add(
                    simulator, self._own_scores(simulator, u)[distances.argmax()], "audit", target
                )

    def _discrepancies(self) -> None:
        """Run a guided simulator in the margin, where alone its likeness to a cheap one matters."""
        state, pools = self._state, self._assessment.candidates
        guided = dict.fromkeys(r.simulator for r in self._model.responses.values() if r.cheap)
        for name in guided:
            own: list[Run | Proposal] = [*state.log.design(name).runs, *state.log.pending]
            made = sum(
                run.simulator == name and run.purpose in ("refine", "audit", "correct")
                for run in own
            )
            for turn in range(made, min(tuning.FINE_AUDITS, len(state.sources[name].columns))):
                pool = pools[turn % len(pools)]
                rows = Population(pool.points, pool.scores).resample(np.ones(1), 8, self._rng)[0]
                if len(u := pool.points[rows]):
                    scores = self._own_scores(name, u)[self._distances(name, u).argmax()]
                    self._add(name, scores, "audit", f"{name} differs")

    def _edges(self) -> None:
        """Run just short of failure on the way to a diverged run that was taken for a collapse."""
        state, model = self._state, self._model
        for name, source in state.sources.items():
            design, target = state.log.design(name), f"{name} diverges"
            failed = design.scores[design.failed & ~design.one_offs]
            if validity_name(name) in model.responses or self._count("audit", target):
                continue
            for scores in failed[np.argsort(np.linalg.norm(failed, axis=1))[: tuning.EDGE_RUNS]]:
                ray = np.linspace(0, 1, 21)[:, None] * state.space.lift(scores, source.columns)
                levels = [model.level(s, ray, tuning.BAND, WORST) for s in self._assessment.systems]
                safe = ray[np.min(levels, axis=0) > 0]
                if len(safe):
                    self._add(name, self._own_scores(name, safe[-1:])[0], "audit", target)

    def _is_exact(self, simulator: str) -> bool:
        responses = [r for r in self._model.responses.values() if r.simulator == simulator]
        exact = all(isinstance(response.latent, Polynomial) for response in responses)
        return exact and simulator not in self._state.log.cheap

    def _guides(self) -> list[str]:
        """The cheap models that the answer rests on."""
        model = self._model
        return [
            n for n in self._state.log.cheap if any(model.response_of(o, n) for o in model.outputs)
        ]

    def _wide_band(self) -> None:
        """Run where a much wider band would change the answer, away from known failure."""
        state, model = self._state, self._model
        wanted = tuning.WIDE_RUNS - self._count("doubt")
        if wanted <= 0 or all(map(self._is_exact, state.sources)):
            return
        wide, pools = state.assess(tuning.WIDE_BAND), []
        population = self._assessment.proposal.draw(2000, self._rng)
        share = tuning.TARGET_WIDE_SHARE if self._target else tuning.WIDE_SHARE * self._tolerance
        for system, candidates, pf in zip(wide.systems, wide.candidates, self._pfs, strict=True):
            if candidates.scores.sum() < share * pf:
                continue
            failing = population.points[model.level(system, population.points, 0, CENTRAL) <= 0]
            distances = distance_to(candidates.points, failing)
            far = distances >= np.sort(distances)[int(0.9 * len(distances))]
            pools.append((system, Candidates(candidates.points[far], candidates.scores[far]), 1.0))
        for proposal in choose(
            state, pools, wanted, "doubt", widen=tuning.WIDE_BAND / tuning.WIDENING
        ):
            self._add(proposal.simulator, proposal.scores, "doubt")

    def _holes(self) -> None:
        """Run in the largest hole of a design, which needs no trust in any surrogate."""
        state = self._state
        for name in [*self._guides(), *state.sources]:
            # Tables of earlier runs are often on a grid, between whose lines anything may happen.
            own: list[Run | Proposal] = [
                *state.log.design(name).runs,
                *state.log.pending,
                *self._proposals,
            ]
            if all(run.purpose == "data" for run in own if run.simulator == name):
                self._add(name, self._largest_hole(name)[1], "gap")
            widest, most = tuning.EXACT_HOLES if self._is_exact(name) else tuning.HOLES
            for _ in range(self._runs_left(name, "gap", most)):
                size, scores = self._largest_hole(name)
                if size < widest:
                    break
                self._add(name, scores, "gap")
        least = 1 if self._target else 2
        while state.sources and len(self._standing) + len(self._proposals) + self._covered < least:
            holes = {name: self._largest_hole(name) for name in state.sources}
            name = max(holes, key=lambda name: holes[name][0] / self._costs[name])
            if holes[name][0] < 1e-6:  # Discrete inputs have no other values to try.
                break
            self._add(name, holes[name][1], "gap")

    def _outliers(self) -> None:
        """Run in the largest hole beside a run that came out unexpectedly near failure."""
        (widest, most), radius = tuning.OUTLIER_HOLES, self._radius(min(self._pfs))
        for name in self._state.sources:
            if self._runs_left(name, "dip", most) <= 0:
                continue
            u, errors = beside_outliers(self._state, name, self._rng)
            if not len(u):
                continue
            distances, reach = self._distances(name, u), np.linalg.norm(u, axis=1) / radius
            # An island on the rim holds too little probability to matter.
            sizes = (
                (distances > widest) * (reach < 0.85) * distances * (1.5 - reach) * np.sqrt(errors)
            )
            if sizes.any():
                self._add(name, self._own_scores(name, u)[sizes.argmax()], "dip")

    def _runs_left(self, simulator: str, purpose: str, most: int) -> int:
        """How many more runs a search of holes may make, at `most` a round.

        A mispredicted run earns another round, up to twice. The part of a design that is
        filled stays filled, whatever residuals follow.
        """
        state = self._state
        # Filling holes is insurance, of which a simulator far dearer than the rest gets half.
        cheapest = min(self._costs[name] for name in [*state.sources, *self._guides()])
        if self._costs[simulator] >= 10 * cheapest * (1 - 1e-9):
            most //= 2
        most *= 2 if min(self._pfs) <= NEGLIGIBLE else 1
        ended = [run for run in state.log.design(simulator).runs if run.purpose == purpose]
        out: list[Run | Proposal] = [*state.log.pending, *self._proposals]
        ended = list(filter(state.fitter.vouches, ended))
        made = len(ended) + sum((r.simulator, r.purpose) == (simulator, purpose) for r in out)
        return most * (1 + min(sum(map(_is_mispredicted, ended)), 2)) - made

    def _largest_hole(self, simulator: str) -> tuple[float, Array]:
        """The size of the largest hole within the radius that matters, and its centre's scores."""
        space = self._state.space
        columns = space.with_causes(self._state.log.runnable[simulator].columns)
        d, radius = len(columns), self._radius(min(self._pfs))
        # Half the points are on the rim, where a hidden failure mode shows most plainly.
        reach = np.minimum(self._rng.uniform(0.1, 2, (600, 1)), 1)
        directions = self._rng.standard_normal((600, d))
        ball = radius * reach * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        u = ball @ space.axes(columns)
        # Nearer the median, a smaller region is enough to matter.
        sizes = self._distances(simulator, u) * (1.5 - 0.5 * reach[:, 0])
        return float(sizes.max()), self._own_scores(simulator, u)[sizes.argmax()]


def _is_mispredicted(run: Run) -> bool:
    harmless = tuning.HARMLESS_SHARE * run.notes.get("clearance", 0)
    return max(map(abs, run.surprises.values()), default=0) > max(tuning.VOIDING_RESIDUAL, harmless)
