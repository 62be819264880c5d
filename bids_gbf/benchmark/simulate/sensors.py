"""The head that is simulated, the head that is inverted, and the sensors on each."""

from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from nibabel.affines import from_matvec
from scipy.spatial.transform import Rotation

from bids_gbf.arrays import Array
from bids_gbf.head.anatomy.individual import individual_head
from bids_gbf.head.electrodes.electrode_fit import head_frame, moved
from bids_gbf.head.electrodes.placement import standard_cap
from bids_gbf.head.forward.coregistration import Coregistration
from bids_gbf.head.forward.meg import meg_lead_field
from bids_gbf.head.geometry.dipoles import Dipoles
from bids_gbf.head.model import Head, template_head
from bids_gbf.inverse.noise import NOMINAL_NOISE

TRUE_CONDUCTIVITY = (0.3, 0.01, 0.3)  # S/m: a skull 30 times as resistive as the brain, not 50
ELECTRODE_ERROR = 0.003  # m along each axis, for each electrode and for a head in a helmet
CAP_TURN = np.radians(2)  # about each axis
_N_PLACEMENTS = 6
# Where a seated adult's head has the helmet's origin, in the head's frame.
_HELMET_ORIGIN = (0.0, 0.01, 0.05)


@dataclass(frozen=True, eq=False)
class Sensors:
    """Lead fields over the sources of each cortex, in units in which white noise is equal."""

    assumed: Array  # channels × the template's sources
    true: list[Array]  # channels × the true head's sources, for each time the sensors were put on
    electrodes: Array | None  # on the template's scalp; None for MEG


def true_head(subject: Path | None) -> Head:
    head = template_head() if subject is None else individual_head(subject)
    # As an individual, it leaves no second copy of the template's scalp potentials in the cache.
    return replace(
        head,
        cortex=replace(head.cortex, is_template=False),
        conductor=replace(head.conductor, conductivity=TRUE_CONDUCTIVITY),
    )


def make_sensors(name: str, truth: Head, rng: np.random.Generator) -> Sensors:
    template = template_head()
    if name == "meg":
        assumed, electrodes = helmet_field(template, np.eye(4)), None
        true = [helmet_field(truth, slip(rng, ELECTRODE_ERROR)) for _ in range(2)]
    else:
        electrodes = standard_cap(int(name), template.scalp)[1]
        assumed = template.eeg_lead_field(electrodes)
        cap = standard_cap(int(name), truth.scalp)[1]
        caps = [misplaced(cap, rng) for _ in range(_N_PLACEMENTS)]
        true = np.split(truth.eeg_lead_field(np.vstack(caps)), _N_PLACEMENTS)
    return Sensors(
        assumed[:, template.cortex.is_source],
        [gain[:, truth.cortex.is_source].astype(np.float32) for gain in true],
        electrodes,
    )


def average_reference(n_electrodes: int) -> Array:
    """Return orthonormal rows that span the signals whose mean is zero."""
    return np.linalg.eigh(np.eye(n_electrodes) - 1 / n_electrodes)[1][:, 1:].T


def slip(rng: np.random.Generator, shift: float) -> Array:
    turn = Rotation.from_rotvec(rng.normal(0, CAP_TURN, 3)).as_matrix()
    return from_matvec(turn, rng.normal(0, shift, 3))


def misplaced(cap: Array, rng: np.random.Generator) -> Array:
    return moved(slip(rng, 0), cap) + rng.normal(0, ELECTRODE_ERROR, cap.shape)


def helmet_info(moved_by: Array, sfreq: float = 1000.0) -> mne.Info:
    """Return Neuromag's sensors around the template's head, whose fiducials were digitised."""
    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    info = mne.create_info(helmet.ch_names, sfreq, helmet.get_channel_types())
    for channel, real in zip(info["chs"], helmet["chs"], strict=True):
        channel.update(loc=real["loc"], coil_type=real["coil_type"])
    fiducials = template_head().scalp.fiducials
    left, nasion, right = moved(head_frame(fiducials), fiducials)
    info.set_montage(mne.channels.make_dig_montage({}, nasion, left, right, coord_frame="head"))
    device_to_head = from_matvec(np.eye(3), _HELMET_ORIGIN)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", moved_by @ device_to_head)
    return info


def helmet_field(head: Head, moved_by: Array, dipoles: Dipoles | None = None) -> Array:
    info = helmet_info(moved_by)
    head_to_mri = np.linalg.inv(head_frame(head.scalp.fiducials))
    fit = Coregistration(head_to_mri, 1.0, np.zeros(3), "its fiducials")
    noise = np.array([NOMINAL_NOISE[kind] for kind in info.get_channel_types()])
    return meg_lead_field(head, info, fit, dipoles) / noise[:, None]
