"""The inverse operator of the Python API."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from bids_gbf.arrays import Array
from bids_gbf.inverse.estimate import informative_samples, response_part
from bids_gbf.inverse.methods import solve
from bids_gbf.inverse.problem import Observations, Problem, epoch_covariance
from bids_gbf.problems import UnusableDataError, UsageError


@dataclass(frozen=True, eq=False, repr=False)
class Inverse:
    """What `make_inverse` returns. Only `method` and `apply` are public."""

    method: str
    _snr: float | None
    _info: mne.Info  # the channels in use
    _whitener: Array  # of one epoch's noise, projectors included
    _problem: Problem
    _rows: Array  # the cortex's vertex for each of the forward operator's sources
    _vertices: list[Array]
    _subject: str | None

    def __repr__(self) -> str:
        return f"<Inverse | {self.method}, rank {len(self._whitener)}, {len(self._rows)} sources>"

    def apply(self, evoked: mne.Evoked) -> mne.SourceEstimate:
        """Estimate the sources of an evoked response.

        Parameters
        ----------
        evoked : mne.Evoked
            Its ``nave`` scales the noise. Its samples from time 0 on choose the regularisation.

        Returns
        -------
        mne.SourceEstimate
            Signed along the cortical normal, in A·m unless the method is standardised.
        """
        data = self._data_of(evoked)
        scale = np.sqrt(evoked.nave)
        white = scale * self._whitener @ data
        problem = replace(self._problem, gain=scale * self._problem.gain)
        after = white[:, response_part(evoked.times)]
        epochs = epoch_covariance(after, evoked.nave)
        seen = Observations(informative_samples(white, evoked.times), True, epochs, response=after)
        kernel = problem.cortex.expand(solve(self.method, problem, seen, self._snr).kernel)
        step = 1 / evoked.info["sfreq"]
        return mne.SourceEstimate(
            kernel[self._rows] @ white, self._vertices, evoked.times[0], step, self._subject
        )

    def _data_of(self, evoked: mne.Evoked) -> Array:
        if not isinstance(evoked, mne.Evoked):
            raise TypeError(f"apply takes an mne.Evoked, not {type(evoked).__name__}.")
        names = self._info.ch_names
        remedy = "Call make_inverse with evoked.info."
        if lacking := [n for n in names if n not in evoked.ch_names or n in evoked.info["bads"]]:
            raise UsageError(f"The response lacks, or marks bad, {', '.join(lacking)}. {remedy}")
        known = {projector["desc"] for projector in self._info["projs"]}
        if unknown := [
            projector["desc"]
            for projector in evoked.info["projs"]
            if projector["active"]
            and projector["desc"] not in known
            and projector["kind"] != mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
            and set(projector["data"]["col_names"]) & set(names)
        ]:
            raise UsageError(f"The response has further projectors: {', '.join(unknown)}. {remedy}")
        if self._info.compensation_grade not in (None, evoked.compensation_grade):
            raise UsageError(f"The response has another CTF compensation grade. {remedy}")
        data = evoked.data[[evoked.ch_names.index(name) for name in names]]
        if not np.isfinite(data).all():
            raise UnusableDataError("The response holds NaN or infinity. Mark such channels bad.")
        return data
