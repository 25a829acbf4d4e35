"""Densities, the moments of observables, and single trajectories."""

from collections.abc import Sequence

import numpy as np

from ..dynamics.shots import Shots
from ..expressions.units import combine
from ..model.layout import Layout
from ..model.problem import Problem
from ..statistics import jackknife
from ..statistics.noise import quartet_noise
from ..statistics.quartets import diagonal, even_information, information, quartet_means, whole_quartets
from ..statistics.sums import BINS, Kept, Moments, Sums
from . import readout
from .batch import Batch
from .choosing import choose_slopes
from .detector_noise import noise_in
from .estimates import Estimates
from .forward import Observations, Occupations
from .gaussian import closed_moments, has_closed_form
from .measurement import Measurement, Value, Values
from .phases import over_phases, rounding


def density_values(layout: Layout, occupation: Sequence[np.ndarray], atoms: np.ndarray) -> Values:
    """`occupation` is a mean and its error, and `atoms` are replicates."""
    words, density = ("density of atoms, without the vacuum noise", np.divide(occupation, layout.space.cell_volume))
    return {
        "density": Value(words, layout.volume_unit(-1), ("time", "component", "space"), *density),
        "atoms": Value.of("number of atoms", "1", ("time", "component"), atoms),
    }


class Densities(Measurement):
    def recorder(self, batch: Batch) -> Occupations:
        return Occupations(batch.problem, batch.rows)

    def sums(self, batch: Batch, recorder: Occupations) -> Sums:
        atoms = recorder.values.sum(axis=tuple(range(3, recorder.values.ndim)))
        return {"occupation": Moments.of(recorder.values), **batch.binned(atoms=atoms)}

    def values(self, estimates: Estimates) -> Values:
        occupation, atoms = estimates.sums["occupation"], jackknife.plain(estimates.sums["atoms"])
        return density_values(estimates.layout, (occupation.mean, occupation.error), atoms)

    def memory(self, problem: Problem) -> tuple[int, int]:
        times = len(problem.sample_times)
        return (problem.amplitude.nbytes + 768) * times, (problem.amplitude.nbytes + 64 * BINS) * times


def moment_values(
    layout: Layout,
    means: np.ndarray,
    covariance: np.ndarray,
    slopes: np.ndarray,
    atoms: np.ndarray,
    floor: np.ndarray,
    qfi: np.ndarray,
    noise: np.ndarray,
) -> Values:
    """Everything that follows from the observables. All but the last three arguments are replicates."""
    covariance = readout.without_rounding(covariance, floor)
    names, variances, found = list(layout.observables), diagonal(covariance), Values()
    detected = covariance + np.diag(noise**2)
    # A slope is at most √(F Var S), so what cannot fluctuate has none, and far less than that is rounding.
    spread = np.sqrt(variances[0].clip(0))
    most = spread[:, None] * np.sqrt(qfi.clip(0))[:, :, None]
    slopes = slopes * ((most > 0) & (np.abs(slopes).max(axis=0) > 1e-3 * layout.rounding * most))
    means = means * (np.abs(means).max(axis=0) > 1e-3 * layout.rounding * spread)

    def add(name: str, words: str, unit: str, replicates: np.ndarray, *dims: str) -> None:
        found[name] = Value.of(words, unit, ("time", *dims), replicates)

    for j, (name, unit) in enumerate(layout.observables.items()):
        add(name, f"mean of {name}", unit, means[..., j])
        add(f"{name}_variance", f"variance of {name}", combine((unit, 2)), variances[..., j])
        if layout.parameters:
            add(
                f"{name}_slope",
                f"derivative of the mean of {name}",
                layout.unit(-1, times=unit),
                slopes[..., j],
                "parameter",
            )
            reached = slopes[..., j] ** 2 / np.where(variances[..., j] > 0, detected[..., j, j], np.inf)[..., None]
            words = f"Fisher information of {name} by the method of moments"
            add(f"{name}_information", words, layout.unit(-2), reached, "parameter")
    if len(names) > 1:
        add(
            "covariance",
            "symmetrised covariance",
            layout.unit(2, "observable"),
            covariance,
            "observable",
            "observable_2",
        )
    if len(names) > 1 and layout.parameters:
        chosen, weights = [names.index(name) for name in layout.readout], np.zeros(slopes.shape)
        reached, weights[..., chosen] = readout.best_readout(
            readout.select(detected, chosen), slopes[..., chosen], floor[:, chosen]
        )
        add(
            "readout_information",
            "Fisher information of the best linear readout",
            layout.unit(-2),
            reached,
            "parameter",
        )
        unit = layout.unit(-1, "observable", layout.unit(1))
        add("readout_weights", "weights of the best linear readout", unit, weights, "parameter", "observable")
    if layout.spin:
        chosen = [names.index(name) for name in layout.spin]
        spinning = atoms[..., layout.spin_components].sum(axis=-1)
        for name, words, figure in readout.spin_figures(
            means[..., chosen], readout.select(covariance, chosen), layout.twice_spin * spinning
        ):
            add(name, words, "1", figure, *("axis",)[: figure.ndim - 2])
    return found


def _closed_form(batch: Batch) -> dict[str, Kept]:
    pairs = batch.sweeps.pairs
    if batch.first or not (pairs or batch.problem.experiment.run.precision == "double"):
        return {}
    precise = pairs.precise if pairs else batch.evolution
    return {"closed_moments": Kept(1, closed_moments(precise, batch.state))} if has_closed_form(batch.problem) else {}


class Observables(Measurement):
    def applies(self, problem: Problem) -> bool:
        return bool(problem.observables)

    def recorder(self, batch: Batch) -> Observations:
        batch.slopes = True
        return Observations(batch.problem, batch.rows)

    def sums(self, batch: Batch, recorder: Observations) -> Sums:
        count, pairs = len(batch.problem.estimated), batch.sweeps.pairs
        phases = over_phases(recorder.values, batch.exchanged, slice(count, None))
        found = {
            "means": quartet_means(recorder.values),
            "slopes": quartet_means(recorder.slopes),
            "covariance": (information(recorder.values) + phases) / 4,
            "covariance_control": batch.sweeps.controls().variates(batch.noise, slice(count, None)) / 4,
        }
        if batch.problem.counts:
            found["covariance_floor"] = np.tile(rounding(batch.problem), (len(batch.noise), 1))
        if batch.state.atoms:
            found["covariance_even"] = even_information(recorder.values) / 4
        if pairs and len(pairs.quantities) > count:
            found["pairs_covariance"] = batch.pairs[0][..., count:, count:] / 4
            if count:
                found["pairs_slopes"] = batch.pairs[0][..., :count, count:] / 2
        return batch.binned(**found) | _closed_form(batch)

    def values(self, estimates: Estimates) -> Values:
        if "means" not in (sums := estimates.sums):
            return {}
        means, slopes, atoms = (jackknife.plain(sums[name]) for name in ("means", "slopes", "atoms"))
        chosen = estimates.covariance[0]
        if closed := estimates.closed_form:
            means, slopes = (np.broadcast_to(a, b.shape) for a, b in zip(closed, (means, slopes), strict=False))
        elif "pairs_slopes" in sums:
            slopes = choose_slopes(slopes, jackknife.plain(sums["pairs_slopes"]), estimates.qfi, chosen)
        qfi = diagonal(estimates.turn[0]) if estimates.layout.parameters else slopes[0, :, :, 0]
        noise = noise_in(estimates)
        found = moment_values(estimates.layout, means, chosen.value / 4, slopes, atoms, estimates.floor, qfi, noise)
        pure_only = () if estimates.is_pure else ("spin_qfi", "spin_rotation_axis")  # they take 4 Var J for a QFI
        return {name: value for name, value in found.items() if name not in pure_only}

    def memory(self, problem: Problem) -> tuple[int, int]:
        count = len(problem.observables)
        small = 8 * len(problem.sample_times) * count * (2 * count + 1 + len(problem.estimated))
        return 28 * small, 3 * BINS * small


class KeptTrajectories(Measurement):
    """The fields and their derivatives by each parameter, at the end and rewound to the start."""

    def sums(self, batch: Batch, recorder: None) -> Sums:
        if batch.first or not (keep := batch.problem.experiment.run.keep):
            return {}
        evolution, count, last = batch.evolution, len(batch.problem.estimated), len(batch.evolution.legs) - 1
        shots = Shots.drawn(batch.problem, batch.seed, 0, -(-keep // 4))
        start = batch.state.field(whole_quartets(quartet_noise(batch.state, batch.seed, 0, len(shots) // 4)), shots)
        end, derivatives = np.empty_like(start), np.empty((2, len(start), count, *start.shape[1:]), complex)
        for rows in evolution.groups(len(start), count):
            forward = evolution.start(start[rows], range(count), shots=shots[rows])
            forward.advance_to(last)
            end[rows] = forward.field
            back = evolution.start(end[rows], range(count), purpose="rewind", shots=shots[rows])
            back.rewind(last, start[rows].copy)
            for p in range(count):
                derivatives[:, rows, p] = back.tangent(p), forward.tangent(p)
        end, derivatives[1] = map(batch.problem.to_laboratory, (end, derivatives[1]))
        found = {"start": start, "end": end, "derivative_start": derivatives[0], "derivative_end": derivatives[1]}
        return {
            f"kept_{name}": Kept(keep, np.stack([f.real, f.imag], -1)[:keep]) for name, f in found.items() if f.size
        }

    def values(self, estimates: Estimates) -> Values:
        layout, found = estimates.layout, Values()
        for name in (name for name in estimates.sums if name.startswith("kept_")):
            unit, when, dims = layout.volume_unit(-1 / 2), name.rpartition("_")[2], ["trajectory"]
            words = f"field of a trajectory at the {when}"
            if "derivative" in name:
                words, unit = (f"derivative of the field by the parameter, at the {when}", layout.unit(-1, times=unit))
                dims.append("parameter")
            fields = estimates.sums[name].data / np.sqrt(layout.space.cell_volume)
            found[name] = Value(words, unit, (*dims, "component", "space", "re_im"), fields)
        return found

    def memory(self, problem: Problem) -> tuple[int, int]:
        return 0, 2 * problem.amplitude.nbytes * problem.experiment.run.keep * (1 + len(problem.estimated))
