"""The names of derivative files."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

FORMAT_VERSION = 1
MINIMAL_VERSION = 2  # the layout of --level minimal, and the newest that is read
# Raised with each correction that changes the numbers, so that the group level can warn of a mix.
RESULTS_REVISION = 3
COMMON_SPACE = {"space": "fsaverage", "den": "10k"}
NATIVE_SPACE = {"space": "fsnative", "den": "10k"}
HEMIS = ("L", "R")

# Those that every task has, whatever its analyses. Released BIDS knows none of them.
OWN_SUFFIXES = ("dseg", "white", "metrics", "diagnostics", "log", "components", "segments",
                "tables", "sensors", "covariance")  # fmt: skip
_ENTITY_ORDER = ("run", "atlas", "hemi", "space", "den", "cond", "meas", "band", "desc")
_LONGEST_LABEL = 40


@dataclass(frozen=True)
class TaskName:
    """One participant, session, task and acquisition."""

    subject: str
    session: str | None
    task: str
    acquisition: str | None
    datatype: str

    @property
    def prefix(self) -> str:
        parts = {"sub": self.subject, "ses": self.session, "task": self.task}
        parts["acq"] = self.acquisition
        return "_".join(f"{key}-{value}" for key, value in parts.items() if value)

    @property
    def folder(self) -> Path:
        session = [f"ses-{self.session}"] if self.session else []
        return Path(f"sub-{self.subject}", *session, self.datatype)

    def file(self, ending: str, **entities: str | None) -> str:
        """Such as `file("power.tsv", atlas="DK", desc="gbf")`. An entity of None is left out."""
        keys = sorted((key for key in entities if entities[key]), key=_ENTITY_ORDER.index)
        return "_".join([self.prefix, *(f"{key}-{entities[key]}" for key in keys), ending])

    @property
    def manifest(self) -> str:
        return self.file("metrics.json", desc="qc")

    @property
    def failure_log(self) -> str:
        return self.file("log.json", desc="failure")

    @property
    def bundle(self) -> str:
        return self.file("tables.zip", desc="regional")

    def owns(self, file_name: str, suffixes: Sequence[str]) -> bool:
        """Return whether we write a file of this name for this task, in any of these analyses."""
        entities = rf"(_({'|'.join(_ENTITY_ORDER)})-[^_]+)+"
        known = "|".join((*OWN_SUFFIXES, "channels", *suffixes))
        ending = rf"({known})(-\d+)?\..+"  # MNE numbers the parts of a large FIF file
        return bool(re.fullmatch(rf"{re.escape(self.prefix)}{entities}_{ending}", file_name))


def sidecar_of(file_name: str) -> str:
    stem, _, ending = file_name.rpartition("_")
    return f"{stem}_{ending.partition('.')[0]}.json"


def file_labels(texts: Sequence[str]) -> dict[str, str]:
    """A label of letters and digits for each text, distinct even where case is ignored."""
    plain = {text: re.sub(r"[^A-Za-z0-9]", "", text)[:_LONGEST_LABEL] for text in texts}
    uses = Counter(label.lower() for label in plain.values())
    uses["all"] += 1  # the whole recording
    return {
        text: label if label and uses[label.lower()] == 1 else label + _tag(text)
        for text, label in plain.items()
    }


def _tag(text: str) -> str:
    return "x" + hashlib.sha256(text.encode()).hexdigest()[:6]
