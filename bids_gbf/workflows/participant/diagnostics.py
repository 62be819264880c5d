"""What cleaning and the head model did, stored for the report's figures."""

from typing import Any

import mne
import numpy as np
from scipy.signal import welch

from bids_gbf.analyses.given.signals import SensorData, Setup
from bids_gbf.analyses.given.space import Space
from bids_gbf.arrays import Array
from bids_gbf.cleaning.model import Component
from bids_gbf.derivatives.names import FORMAT_VERSION
from bids_gbf.derivatives.tree import write_tree
from bids_gbf.derivatives.writer import TaskWriter
from bids_gbf.measures.evoked import Averages

_SHOWN_MODES = (2, 3, 4, 10, 30, 100, 300)  # counted from 1


def write_diagnostics(space: Space, data: SensorData, out: TaskWriter) -> None:
    """Write what the report draws, with positions in metres in the MRI frame unless named."""
    scalp, cortex = space.head.scalp, space.cortex
    hemispheres = zip(cortex.meshes, cortex.split(cortex.is_source), strict=True)
    tree = {
        "format_version": FORMAT_VERSION,
        "scalp": {
            "vertices": scalp.surface.vertices.astype("f4"),
            "triangles": scalp.surface.triangles.astype("i4"),
            "fiducials": scalp.fiducials,
        },
        "cortex": [
            {"vertices": mesh.vertices.astype("f4"), "triangles": mesh.triangles.astype("i4")}
            | {"is_source": is_source}
            for mesh, is_source in hemispheres
            if not out.is_minimal  # only the eigenmodes are drawn on it
        ],
        "eigenmodes": [] if space.grid or out.is_minimal else _eigenmodes(space),
        "groups": [_setup(*pair) for pair in zip(data.setups, data.averages, strict=True)],
    }
    write_tree(out.folder / out.name.file("diagnostics.h5", desc="qc"), tree, is_packed=True)


def _eigenmodes(space: Space) -> list[dict[str, Array]]:
    """Return for each hemisphere all eigenvalues, and a few modes."""
    found = []
    for modes in space.cortex.eigenmodes(space.options.n_modes):
        shown = np.unique(np.minimum(_SHOWN_MODES, len(modes.values)))
        vectors = modes.vectors[:, shown - 1].astype("f4")
        found.append({"eigenvalues": modes.values, "numbers": shown, "modes": vectors})
    return found


def _setup(setup: Setup, averages: Averages) -> dict[str, Any]:
    info, cleaned = setup.info, setup.cleaned
    kinds = np.array(info.get_channel_types())
    to_sensors = setup.to_sensors
    return {
        "channels": np.array(info.ch_names),  # the good ones
        "types": kinds,
        "positions_in_head": _in_head_frame(info),
        "electrodes": _electrodes(setup),
        "meg": _meg_geometry(setup),
        "spectrum": {key: value.astype("f4") for key, value in vars(cleaned.spectrum).items()},
        "components": [_component(each, info) for each in cleaned.components],
        "runs": [
            {
                "source": run.files.name,
                "seconds": signal.data.shape[1] / signal.sfreq,
                "good_seconds": np.array([[s.start, s.stop] for s in signal.stretches])
                / signal.sfreq,
            }
            for run, signal in zip(setup.runs, setup.signals, strict=True)
        ],
        "evoked": [
            {"condition": condition, "n_epochs": averages.counts[condition]}
            | {"times": averages.times, "data": (to_sensors @ response).astype("f4")}
            for condition, response in averages.responses.items()
        ],
    }


def _component(component: Component, info: mne.Info) -> dict[str, Any]:
    """Return its map on all good channels, its spectrum, and the window where it is largest."""
    topography = np.zeros(info["nchan"])
    topography[[info.ch_names.index(name) for name in component.channels]] = component.topography
    windows, rate = component.course.reshape(len(component.windows), -1), info["sfreq"]
    frequencies, power = welch(windows, rate, nperseg=min(round(rate), windows.shape[1]))
    shown = ("label", "probability", "variance_share", "removed", "number", "is_overruled")
    return {name: getattr(component, name) for name in (*shown, "decomposition")} | {
        "topography": topography,
        "frequencies": frequencies.astype("f4"),
        "spectrum": power.mean(axis=0).astype("f4"),
        "course": windows[windows.var(axis=1).argmax()],
        "rate": rate,
    }


def _in_head_frame(info: mne.Info) -> Array:
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    if (is_meg := np.array(info.get_channel_types()) != "eeg").any():
        positions[is_meg] = mne.transforms.apply_trans(info["dev_head_t"], positions[is_meg])
    return positions


def _electrodes(setup: Setup) -> dict[str, Any] | None:
    """Return all that were placed, bad ones too."""
    if (placed := setup.runs[0].electrodes) is None:
        return None
    return {
        "names": np.array(placed.names),
        "positions": placed.positions,
        "residuals": placed.residuals,
    }


def _meg_geometry(setup: Setup) -> dict[str, Array] | None:
    if setup.coregistration is None:
        return None
    is_meg = np.array(setup.info.get_channel_types()) != "eeg"
    shape = np.array([point["r"] for point in setup.runs[0].raw.info["dig"] or ()]).reshape(-1, 3)
    return {
        name: mne.transforms.apply_trans(setup.coregistration.to_anatomy, points)
        for name, points in (("sensors", _in_head_frame(setup.info)[is_meg]), ("head_shape", shape))
    }
