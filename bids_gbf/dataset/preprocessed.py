"""Finding what mne-bids-pipeline made of a unit."""

from pathlib import Path

from bids_gbf.dataset.model import Unit


def preprocessed_files(unit: Unit, root: Path) -> list[Path]:
    return sorted((root / f"sub-{unit.subject}").rglob("*.fif"))
