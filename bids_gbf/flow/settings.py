"""The model's size and its training. The defaults are the paper's. Light enough for `--help`."""

from dataclasses import dataclass

RATE = 200.0  # Hz
WINDOW = 200  # samples
N_HEADS = 4


@dataclass(frozen=True)
class Size:
    scales: int = 2
    steps: int = 6
    hidden: int = 128


@dataclass(frozen=True)
class Schedule:
    epochs: int = 100
    patience: int = 10
    batch_size: int = 128
    seed: int = 0
