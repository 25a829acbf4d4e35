"""The information in the best linear use of the final image, within the span of a few `patterns`."""

from math import prod

import numpy as np

from ..dynamics.evolution import Dynamics, Evolution, Trajectories
from ..model.layout import Layout
from ..model.problem import Problem
from ..statistics import jackknife, nested
from ..statistics.quartets import add_to_quartets, by_quartet, flat, quartet_means, real_product, squared
from ..statistics.sums import BINS, Bins, Kept, Sums
from .batch import Batch
from .estimates import Estimates
from .measurement import Measurement, Value, Values
from .once import once
from .optics import Optics, weighted_gram
from .patterns import pattern_count, patterns
from .recording import Recorder
from .shot_noise import final_state


class Weighing:
    """The patterns of one scan point, and what the vacuum adds to the sums that they weigh."""

    def __init__(self, batch: Batch) -> None:
        problem, space = batch.problem, batch.problem.space
        assert problem.detector.camera
        self.optics = optics = Optics(problem.detector.camera)
        dynamics = Dynamics(problem, "double", False, batch.evolution.dynamics.halt)
        mean_field = Evolution(dynamics, batch.evolution.schedule)
        field, tangents = map(optics.amplitudes, final_state(mean_field, batch.state.mean))
        atoms, slopes = optics.column(squared(field)), 2 * optics.column(real_product(field, tangents))
        # A slope that is only rounding would give other patterns on another machine.
        for slope, tangent in zip(slopes, tangents, strict=True):
            slope *= np.abs(slope).sum() > 1e-7 * np.linalg.norm(field) * np.linalg.norm(tangent)
        self.weights = patterns(optics.counts(atoms), optics.counts(slopes), optics.camera.noise)
        self.per_atom = optics.per_atom(self.weights)
        self.centre = flat(self.per_atom) @ atoms.ravel()
        self.projected = space.kept is not None and not optics.camera.waves
        filled = space.kept if space.kept is not None and optics.camera.waves else space.commutator
        self.modes = optics.column(np.broadcast_to(filled, space.shape))
        self.vacuum = weighted_gram(self.per_atom, self.modes) / 4
        if self.projected:
            self.vacuum = 2 * self.vacuum - self._within_cutoff() / 4

    @property
    def ridge(self) -> np.ndarray:
        """The scale of the sampling noise that the vacuum leaves, which the fit must not mistake for squeezing."""
        atoms = np.broadcast_to(self.modes / 4, self.per_atom.shape[1:])
        return self.vacuum + self.optics.blur_covariance(self.weights, self.per_atom, atoms)

    def _within_cutoff(self) -> np.ndarray:
        """Tr(P u P v) for each two patterns, with P the projector."""
        space, axes = self.optics.space, tuple(range(-len(self.optics.camera.axes), 0))
        assert space.kept is not None
        kernel = self.optics.column(squared(np.fft.ifftn(space.kept)))
        spread = np.fft.ifftn(np.fft.fftn(self.per_atom, axes=axes) * np.fft.fftn(kernel), axes=axes).real
        return flat(spread) @ flat(self.per_atom).T * (space.points / kernel.size)

    def beyond_cutoff(self, field: np.ndarray) -> np.ndarray:
        """The shot noise that a sharp pattern draws from the empty waves beyond the cutoff."""
        space = self.optics.space
        assert space.kept is not None
        outside = space.to_waves(np.expand_dims(self.per_atom, self.optics.hidden) * field) * ~space.kept
        return np.real(flat(outside).conj() @ flat(outside).T)


class Exposure(Recorder):
    """Each row's weighted sums and their slopes, and each quartet's atoms. The first sum is the constant 1."""

    def __init__(self, problem: Problem, rows: int, weighing: Weighing) -> None:
        super().__init__(problem)
        self.weighing, count = weighing, 1 + len(weighing.weights)
        self.values, self.slopes = np.ones((rows, count)), np.zeros((rows, len(problem.estimated), count))
        self.atoms = np.zeros((rows // 4, *weighing.per_atom.shape[1:]))
        self.beyond = np.zeros((rows // 4, count - 1, count - 1)) if weighing.projected else None

    def at_sample(self, sample: int, rows: slice, trajectories: Trajectories) -> None:
        if sample < self.last:
            return
        weighing, optics, per_atom = self.weighing, self.weighing.optics, flat(self.weighing.per_atom).T
        field = optics.amplitudes(trajectories.field)
        atoms = optics.column(squared(field)) - weighing.modes / 2
        add_to_quartets(self.atoms, rows, atoms)
        self.values[rows, 1:] = flat(atoms) @ per_atom - weighing.centre
        for p in range(len(trajectories.tangent_scales)):
            moved = 2 * optics.column(real_product(field, optics.amplitudes(trajectories.tangent(p))))
            self.slopes[rows, p, 1:] = flat(moved) @ per_atom
        if self.beyond is not None:
            for row in range(rows.start + -rows.start % 4, rows.stop, 4):
                self.beyond[row // 4] = weighing.beyond_cutoff(field[row - rows.start])


def image_values(layout: Layout, information: np.ndarray, weights: np.ndarray) -> Values:
    """From replicates."""
    words, dims = "Fisher information of the best linear use of the image", ("parameter", "component", *layout.pixels)
    return {
        "image_information": Value.of(words, layout.unit(-2), ("parameter",), information),
        "image_weights": Value.of("weight of an atom in each pixel, for unit slope", layout.unit(1), dims, weights),
    }


class Images(Measurement):
    def applies(self, problem: Problem) -> bool:
        return problem.detector.camera is not None

    def recorder(self, batch: Batch) -> Exposure:
        batch.slopes = True
        return Exposure(batch.problem, batch.rows, once(batch, Weighing))

    def sums(self, batch: Batch, recorder: Exposure) -> Sums:
        weighing, values = recorder.weighing, by_quartet(recorder.values)
        products = values.swapaxes(1, 2) @ values / 4
        products[:, 1:, 1:] += (0 if recorder.beyond is None else recorder.beyond) - weighing.vacuum
        if atoms := batch.state.atoms:  # their orbital is drawn without the vacuum's quarter
            products[:, 1:, 1:] += np.outer(weighing.centre, weighing.centre) / (2 * atoms) ** 2
        found = batch.binned(image_products=products, image_slopes=quartet_means(recorder.slopes), seen=recorder.atoms)
        grams, seen = found["image_products"], found.pop("seen")
        assert isinstance(seen, Bins)
        for gram, total, size in zip(grams.data, seen.data, seen.sizes, strict=True):
            gram[1:, 1:] += size * weighing.optics.added_covariance(weighing.weights, weighing.per_atom, total / size)
        if not batch.first:
            found |= {"image_patterns": Kept(1, weighing.weights), "image_ridge": Kept(1, weighing.ridge)}
        return found

    def values(self, estimates: Estimates) -> Values:
        if "image_products" not in (sums := estimates.sums):
            return {}
        grams, count, reached, weights = sums["image_products"], len(estimates.layout.parameters), [], []
        ridge = np.pad(sums["image_ridge"].data, (1, 0))
        ridge *= min(1, 3 * np.sqrt(len(ridge) / grams.sizes.sum()))
        for p in range(count):
            order = np.array([0, 1 + p, *(j for j in range(1, len(ridge)) if j != 1 + p)])
            own, slopes = grams.holding(grams.data[:, order][..., order]), sums["image_slopes"].data[:, p, order]
            fits = nested.held_out(own, slopes, 2, ridge[order][:, order])[1]
            scores, control = nested.scores(own, slopes, fits), sums.get("quarter_turn_control")
            if control and control.count == scores.count:
                reached.append(jackknife.controlled(scores, control.holding(control.data[:, -1, p, p])))
            else:
                reached.append(jackknife.plain(scores))
            folds = np.vstack([fits.mean(axis=0), fits[: nested.FOLDS]])
            slope = folds @ slopes.sum(axis=0) / grams.sizes.sum()
            folds = folds[:, np.argsort(order)[1:]] / np.where(slope != 0, slope, np.inf)[:, None]
            weights.append(np.tensordot(folds, sums["image_patterns"].data, 1))
        return image_values(estimates.layout, np.stack(reached, axis=1), np.stack(weights, axis=1))

    def memory(self, problem: Problem) -> tuple[int, int]:
        camera = problem.detector.camera
        assert camera
        pixels = len(problem.components) * prod(len(camera.centres(axis)) for axis in camera.axes)
        points = len(problem.components) * prod(len(camera.points(axis)) for axis in camera.axes)
        count = pattern_count(pixels, len(problem.estimated))
        projected = problem.amplitude.nbytes * (problem.space.kept is not None and not camera.waves)
        return 16 * (points + count**2), count * (8 * (BINS * count + pixels + points) + projected)
