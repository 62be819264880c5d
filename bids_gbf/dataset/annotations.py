"""The spans to leave out and the breaks in a recording, from the file and from events.tsv."""

import re
from typing import Any

import mne
import numpy as np
import pandas as pd

from bids_gbf.dataset.inheritance import positive_number
from bids_gbf.problems import Note, warning

BOUNDARY = "BAD_boundary"
_BREAK = re.compile(r"(.*/)?((bad|edge)[_ ])?boundary|new segment(/.*)?", re.IGNORECASE)
# In a table, "BAD" or "bad_outcome" may be a condition: it takes "BAD_" or a known word.
_BAD_IN_TABLE = re.compile(
    r"(.*/)?(BAD[_ ].*|(?i:bad[_ ]?(interval|segment|span|acq|blink|muscle|art[ie]fact).*))"
)
_BAD_IN_FILE = re.compile(r"(.*/)?bad([\W_].*)?", re.IGNORECASE)
_MARKER_COLUMNS = ("trial_type", "value", "event_type", "type")


def marker_labels(table: pd.DataFrame, column: str | None) -> pd.Series:
    """For each row of an events table, its label if it marks a bad span or a break; else ""."""
    labels = pd.Series("", index=table.index, dtype=object)
    for name in (column, *_MARKER_COLUMNS):
        if name in table and name not in ("onset", "duration"):
            marks = [bool(_BREAK.fullmatch(x) or _BAD_IN_TABLE.fullmatch(x)) for x in table[name]]
            labels = labels.mask((labels == "") & np.array(marks, dtype=bool), table[name])
    return labels


def keep_bad_spans(
    raw: mne.io.BaseRaw,
    table: pd.DataFrame,
    column: str | None,
    metadata: dict[str, Any],
    notes: list[Note],
) -> None:
    """Replace the annotations with BAD_ spans, and breaks as BAD_boundary of no length."""
    labels = marker_labels(table, column)
    events = set(table[labels == ""].select_dtypes(object).to_numpy().ravel())
    in_file = raw.annotations
    marks = [
        (onset - raw.first_time, duration, str(label))
        for onset, duration, label in zip(
            in_file.onset, in_file.duration, in_file.description, strict=True
        )
        if label not in events and (_BREAK.fullmatch(label) or _BAD_IN_FILE.fullmatch(label))
    ]
    marks += [
        (*table.loc[row, ["onset", "duration"]], label) for row, label in labels.items() if label
    ]
    epoch = positive_number(metadata, "EpochLength")
    if epoch and str(metadata.get("RecordingType")).lower() == "epoched":
        marks += [(onset, 0.0, BOUNDARY) for onset in np.arange(epoch, raw.duration, epoch)]
    if table.empty and len(in_file) > len(marks):
        notes.append(Note("The file has markers, but only those of an events.tsv are analysed."))
    if sum(bool(re.search(r"Response/R128$", label)) for label in in_file.description) > 10:
        notes.append(
            warning(
                "The markers suggest a recording inside an MRI scanner. Gradient and pulse "
                "artefacts are not removed here: they must be gone beforehand."
            )
        )
    raw.set_annotations(_annotations(marks, raw), emit_warning=False, verbose="error")


def _annotations(marks: list[tuple[float, float, str]], raw: mne.io.BaseRaw) -> mne.Annotations:
    """The file and the table often hold the same mark, which is kept once."""
    rate = raw.info["sfreq"]
    spans: dict[tuple[int, int, bool], tuple[float, float, str]] = {}
    for onset, duration, label in marks:
        sample = round(onset * rate)
        if not _BREAK.fullmatch(label):
            name = "BAD_" + re.sub(r"(?i)^(.*?/)??bad[\W_]*", "", label)
            spans[sample, round(duration * rate), False] = (onset, duration, name)
        elif 0 < sample < raw.n_times:  # a break's duration is that of what was cut out
            spans[sample, 0, True] = (onset, 0.0, BOUNDARY)
    return mne.Annotations(*([span[field] for span in spans.values()] for field in range(3)))
