"""Recordings with known parts, made with MNE's spherical head models."""

from functools import cache

import mne
import numpy as np
from scipy import signal

from bids_gbf.cleaning.pipeline import clean

CENTRE = np.array([0.0, 0.01, 0.04])
CAP = (
    "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 PO3 POz PO4 O1 Oz O2 Fpz AF7 AF8"
)


def run(*raws, level="full", band_limits=(1.0, 45.0), seed=0, **options):
    names = [f"run-{number}.fif" for number in range(1, len(raws) + 1)]
    return clean(raws, level=level, band_limits=band_limits, seed=seed, names=names, **options)


def dropped(cleaned):
    return {channel.name: channel.reasons for channel in cleaned.channels if channel.reasons}


def removed(cleaned):
    return [component.label for component in cleaned.components if component.removed]


def notes(cleaned):
    return " ".join(note.text for note in cleaned.notes)


def bad_mask(raw):
    return np.isnan(raw.get_data([0], reject_by_annotation="NaN")[0])


def rms(data):
    return np.sqrt(np.mean(np.square(data)))


def eeg_info(rate, channels=None):
    info = mne.create_info(channels or CAP.split(), rate, "eeg")
    return info.set_montage("fsaverage_1005")


def white_raw(rate=250.0, seconds=20, n_channels=8, seed=0):
    data = np.random.default_rng(seed).normal(0, 1e-5, (n_channels, round(rate * seconds)))
    return mne.io.RawArray(data, eeg_info(rate, CAP.split()[:n_channels]))


def dipole_fields(info, places, moments):
    """Channels × dipoles."""
    places, moments = np.array(places, float), np.array(moments, float)
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": moments})
    sphere = _sphere("eeg" in info.get_channel_types())
    forward = mne.make_forward_solution(info, None, sources, sphere)
    gain = forward["sol"]["data"].reshape(-1, len(places), 3)
    return np.einsum("cdk,dk->cd", gain, moments)


@cache
def _sphere(layered):
    return mne.make_sphere_model(CENTRE, 0.095 if layered else None)


def background(info, n_samples, rng, n_sources=150):
    """Many waxing and waning 1/f sources."""
    directions = rng.normal(size=(n_sources, 3))
    directions[:, 2] = np.abs(directions[:, 2]) - 0.2
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = CENTRE + directions * rng.uniform(0.04, 0.065, (n_sources, 1))
    fields = dipole_fields(info, places, rng.normal(size=(n_sources, 3)))
    pole = np.exp(-2 * np.pi * 4 / info["sfreq"])
    courses = signal.lfilter([1], [1, -pole], rng.normal(size=(n_sources, n_samples)))
    return 1e-8 * fields @ (courses / courses.std())


def pulses(times, onsets, width):
    return sum(np.exp(-0.5 * ((times - onset) / width) ** 2) for onset in onsets)


def amplitude_along(data, course):
    """The pattern with which a time course appears in the data."""
    course = course - course.mean()
    return data @ course / (course @ course)


def with_monitor(raw, trace, kind):
    info = mne.create_info([kind.upper()], raw.info["sfreq"], kind)
    return raw.copy().add_channels([mne.io.RawArray(trace[None], info)], force_update_info=True)
