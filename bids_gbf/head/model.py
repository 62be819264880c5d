"""A head model: cortex, volume conductor and scalp, and the lead fields that follow from them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from bids_gbf.arrays import Array
from bids_gbf.head.cache import cached_array, digest
from bids_gbf.head.conductor import Conductor, template_conductor
from bids_gbf.head.cortex import Cortex, template_cortex
from bids_gbf.head.scalp import Scalp, template_scalp
from bids_gbf.problems import Note


@dataclass(frozen=True, eq=False)
class Head:
    cortex: Cortex
    conductor: Conductor
    scalp: Scalp
    description: str
    notes: tuple[Note, ...] = ()

    def eeg_lead_field(self, electrodes: Array) -> Array:
        """Volts per A·m, electrodes (MRI frame) × all vertices, against a reference at infinity."""
        weights = self.conductor.skin.interpolator(electrodes)
        if not self.cortex.is_template:
            return self._potentials(weights).astype(float)
        # Only these rows of the mapped file are read.
        corners = np.unique(weights.indices)
        return weights[:, corners] @ self.skin_potentials[corners].astype(float)

    @cached_property
    def skin_potentials(self) -> Array:
        """The lead field of every skin vertex, from which any cap's is an interpolation."""
        layers = [layer.vertices for layer in self.conductor.layers]
        key = digest(self.cortex.positions, np.array(self.conductor.conductivity), *layers)
        every_vertex = sparse.eye_array(len(self.conductor.skin.vertices), format="csr")
        return cached_array(f"skin-v1-{key}", lambda: self._potentials(every_vertex))

    def _potentials(self, weights: sparse.csr_array) -> Array:
        return self.conductor.skin_potentials(weights, self.cortex.positions, self.cortex.normals)


@cache
def template_head() -> Head:
    return Head(
        template_cortex(),
        template_conductor(),
        template_scalp(),
        "the fsaverage template (fsaverage5 cortex; the outer skull was derived from the inner "
        "skull and the scalp)",
    )
