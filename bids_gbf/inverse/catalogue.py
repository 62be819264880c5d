"""What each inverse method is called and what it gives. Light enough for `--help` to import."""

from dataclasses import dataclass

CURRENT = "A·m"
STANDARDISED = "1"
CONTINUOUS_SNR = 3.0


@dataclass(frozen=True)
class Method:
    label: str
    summary: str  # completes "Sources were estimated with ..."
    citation: str  # a key of the report's references
    unit: str = CURRENT
    adapts_to_each_response: bool = False  # else all conditions share one kernel
    is_evoked_only: bool = False


METHODS = {
    "gbf": Method(
        "GBF",
        "geometric basis functions (GBF), which write activity as a sum of cortical eigenmodes "
        "whose prior variance is minus the logarithm of their eigenvalue",
        "gbf",
    ),
    "mne": Method("MNE", "the minimum-norm estimate (MNE)", "mne"),
    "wmne": Method("wMNE", "the depth-weighted minimum-norm estimate (wMNE, exponent 0.8)", "wmne"),
    "dspm": Method("dSPM", "dynamic statistical parametric mapping (dSPM)", "dspm", STANDARDISED),
    "sloreta": Method("sLORETA", "standardised LORETA (sLORETA)", "sloreta", STANDARDISED),
    "eloreta": Method("eLORETA", "exact LORETA (eLORETA)", "eloreta"),
}
DEFAULT_METHODS = ("gbf", "mne", "eloreta")
