"""The rest suite: regional power, edges and reliability through the kernels for continuous data."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal
from scipy.stats import zscore

from bids_gbf.arrays import Array
from bids_gbf.benchmark.score.scores import area_under_curve
from bids_gbf.benchmark.simulate.null_study import Person, read_people
from bids_gbf.benchmark.simulate.sensors import average_reference, make_sensors, true_head
from bids_gbf.head.atlases.atlas import Atlas, load_atlas
from bids_gbf.head.geometry.cortex import Cortex, template_cortex
from bids_gbf.head.model import template_head
from bids_gbf.inverse.adaptive.diffusion import Diffusion
from bids_gbf.inverse.catalogue import CONTINUOUS_SNR
from bids_gbf.inverse.methods import solve
from bids_gbf.inverse.problem import Observations, Problem
from bids_gbf.measures.connectivity import orthogonalised_aec, wpli
from bids_gbf.measures.regions import region_means, region_weights

_METHODS = ("gbf", "agbf", "eloreta", "mne")
_WIDTHS = (4, 7, 14)  # mm
_N_EDGES, _N_SAMPLES = 5, 2000
_SPREAD = 4.0  # dB: the standard deviation of power over the cortex
_COUPLED_SHARE = 0.02  # of the background's power at the sensors, for a typical coupled patch
_ALPHA = (8, 13)
_Row = tuple[str, str, str, float]  # case, method, metric, value


@dataclass(frozen=True, eq=False)
class Reader:
    """One method's way from the sensors to the Desikan-Killiany regions."""

    grams: Array  # regions × channels × channels
    filters: Array  # regions × channels

    @classmethod
    def of(cls, kernel: Array, gain: Array, is_meg: bool = False) -> "Reader":
        cortex = template_cortex()
        atlas, kernel = load_atlas("DK", cortex), cortex.expand(kernel)
        parts = [kernel[atlas.labels == index] for index in range(len(atlas.regions))]
        places, outward = cortex.positions if is_meg else None, np.ones(len(kernel))
        weights = region_weights(atlas, outward, [kernel], [cortex.expand(gain.T).T], places)
        return cls(np.array([part.T @ part / len(part) for part in parts]), weights @ kernel)

    def log_power(self, covariance: Array) -> Array:
        return np.log(np.sum(self.grams * covariance, axis=(1, 2)))


def measure(
    truth_subject: Path | None,
    real_eeg: Path | None = None,
    sensors: list[str] | None = None,
    n_cases: int | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Score `n_cases` simulated states for each width of patch, and `real_eeg`'s first 8 people."""
    rng, truth, rows = np.random.default_rng(seed or 0), true_head(truth_subject), list[_Row]()
    brains = [Brain.of(truth.cortex, width) for width in _WIDTHS]
    for name in sensors or ["64"]:
        worn = make_sensors(name, truth, rng)
        readers = make_readers(worn.assumed, is_meg=worn.electrodes is None)
        for brain in brains:
            fields = [brain.fields(gain) for gain in worn.true]
            for case in range(n_cases or 20):
                own = fields[case % len(fields)]
                own = own if worn.electrodes is None else own - own.mean(axis=0)
                about = f"{name} sensors, {brain.width} mm"
                rows += [(about, *scored) for scored in brain.scores(own, readers, rng)]
    if real_eeg is not None:
        rows += _reliability(read_people(real_eeg, 8, rng))
    table = pd.DataFrame(rows, columns=["case", "method", "metric", "value"])
    return table.groupby(["case", "method", "metric"], sort=False).mean().reset_index()


def make_readers(gain: Array, is_meg: bool = False) -> dict[str, Reader]:
    white = np.eye(len(gain)) if is_meg else average_reference(len(gain))
    problem = Problem(white @ gain, template_cortex(), 300)
    blank = Observations(np.eye(len(white)), False)
    return {m: Reader.of(solve(m, problem, blank).kernel @ white, gain, is_meg) for m in _METHODS}


@dataclass(frozen=True, eq=False)
class Brain:
    """An independent Gaussian patch around every source of the true cortex."""

    width: float
    cortex: Cortex
    atlas: Atlas
    diffusion: Diffusion

    @classmethod
    def of(cls, cortex: Cortex, width: float) -> "Brain":
        return cls(width, cortex, load_atlas("DK", cortex), Diffusion.on(cortex))

    def fields(self, gain: Array) -> Array:
        return self.diffusion.average(gain.T, self.diffusion.n_steps(self.width)).T

    def scores(
        self, fields: Array, readers: dict[str, Reader], rng: np.random.Generator
    ) -> Iterator[tuple[str, str, float]]:
        """Draw one state of this brain, and yield each method's scores."""
        places = 1000 * self.cortex.positions[self.cortex.is_source]
        waves = places @ rng.normal(0, 1 / 30, (3, 50)) + rng.uniform(0, 2 * np.pi, 50)
        variances = 10 ** (_SPREAD * zscore(np.cos(waves).sum(axis=1)) / 10)
        covariance = (fields * variances) @ fields.T
        covariance += np.eye(len(fields)) * np.diag(covariance).mean() / CONTINUOUS_SNR**2
        # A Gaussian's square is a Gaussian of half the variance.
        power = self.diffusion.average(variances, self.diffusion.n_steps(self.width) // 2)
        truth = np.log(region_means(self.atlas, self.cortex.expand(power)))
        data, is_edge = self._coupled(fields, covariance, rng)
        pairs = np.triu_indices_from(is_edge, 1)
        for method, reader in readers.items():
            yield method, "power, r", np.corrcoef(reader.log_power(covariance), truth)[0, 1]
            for name, connect in (("aec", orthogonalised_aec), ("wpli", wpli)):
                edges, is_true = connect([reader.filters @ data])[pairs], is_edge[pairs]
                true, false = edges[is_true], edges[~is_true]
                yield method, f"{name}, AUC of true edges", area_under_curve(true, false)
                yield method, f"{name}, ghosts above the best true edge", sum(false > true.max())

    def _coupled(
        self, fields: Array, covariance: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return analytic signals with pairs of patches a quarter cycle apart, and their edges."""

        def draw(count: int) -> Array:
            return rng.standard_normal((count, _N_SAMPLES, 2)) @ [1, 1j]

        labels, n_regions = self.atlas.labels[self.cortex.is_source], len(self.atlas.regions)
        regions = rng.choice(n_regions, (2, _N_EDGES), replace=False)
        first, second = ([rng.choice(np.flatnonzero(labels == r)) for r in s] for s in regions)
        size = np.sqrt(_COUPLED_SHARE * np.trace(covariance) / np.sum(fields**2, axis=0).mean())
        bursts = draw(_N_EDGES) * np.abs(draw(_N_EDGES))
        data = np.linalg.cholesky(covariance) @ draw(len(fields))
        data += size * (fields[:, first] + 1j * fields[:, second]) @ bursts
        is_edge = np.zeros((n_regions, n_regions), dtype=bool)
        is_edge[tuple(regions)] = True
        return data, is_edge | is_edge.T


def _reliability(people: list[Person]) -> Iterator[_Row]:
    """Correlate the halves of each recording, in what sets that person apart from the others.

    A bias that all people share would otherwise count as reliability.
    """
    head, found = template_head(), dict[tuple[str, str], list[Array]]()
    readers = make_readers(head.eeg_lead_field(people[0].placed)[:, head.cortex.is_source])
    people = [person for person in people if person.names == people[0].names]
    for person in people:
        band = signal.butter(4, _ALPHA, "bandpass", fs=person.sfreq, output="sos")
        analytic = signal.hilbert(signal.sosfiltfilt(band, person.volts))
        for half in np.array_split(analytic[:, :: int(person.sfreq // 10)], 2, axis=1):
            for method, reader in readers.items():
                edges = orthogonalised_aec([reader.filters @ half])
                power = reader.log_power(np.cov(half.real))
                for name, values in (
                    ("power", power),
                    ("aec", edges[np.triu_indices(len(edges), 1)]),
                ):
                    found.setdefault((method, name), []).append(values - values.mean())
    for (method, name), everyone in found.items():
        halves = np.reshape(everyone, (len(people), 2, -1))
        for own in halves - halves.mean(axis=0):
            yield "real alpha", method, f"{name}, split-half r", np.corrcoef(own)[0, 1]
