"""One unit's results on the scales on which people are averaged, and in everyone's order.

Each reader returns arrays by key, with NaN for what this head lacks; or none, if the unit does.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from bids_gbf.arrays import Array
from bids_gbf.derivatives.results import UnitResults
from bids_gbf.problems import GbfError, UnusableDataError
from bids_gbf.workflows.group.checks import Parcellation

DECIBELS = {"power": 10, "amplitude": 20}
_CORRELATIONS = ("aec", "aecraw")
_LARGEST_CORRELATION = 1 - 1e-7
_KEPT_BYTES = 200e6
_SAME_TIME = 1e-5  # s; tables round their times
ByConditionAndBand = dict[tuple[str, str], Array]


@contextmanager
def reading(unit: UnitResults, what: str) -> Iterator[None]:
    """Name the participant whose file a library could not parse."""
    try:
        yield
    except (GbfError, MemoryError):
        raise
    except Exception as error:
        raise UnusableDataError(
            f"The {what} of {unit.name.prefix} in {unit.folder} is damaged ({error}). Run the "
            f"participant level again for sub-{unit.name.subject}."
        ) from error


def decibels(values: Array, measure: str) -> Array:
    """Zero, which is where there is no source, becomes NaN."""
    return DECIBELS[measure] * np.log10(np.where(values > 0, values, np.nan).astype(float))


def from_decibels(levels: Array, measure: str) -> Array:
    return 10 ** (levels / DECIBELS[measure])


def regional_levels(
    unit: UnitResults, method: str, atlas: Parcellation
) -> dict[str, ByConditionAndBand]:
    """Of power and of amplitude, in dB. They are kept, since tests, means and quality need them."""
    if (levels := atlas.kept_levels.get((unit, method))) is None:
        with reading(unit, f"{method} power table"):
            levels = _levels_of(unit.table("power", method, atlas.name), atlas)
        size = sum(each.nbytes for found in levels.values() for each in found.values())
        if size * len(atlas.kept_levels) < _KEPT_BYTES:
            atlas.kept_levels[unit, method] = levels
    return levels


def _levels_of(table: pd.DataFrame | None, atlas: Parcellation) -> dict[str, ByConditionAndBand]:
    if table is None:
        return {measure: {} for measure in DECIBELS}
    keys: dict[tuple[str, str], int] = {}
    pairs = zip(table["condition"].tolist(), table["band"].tolist(), strict=True)
    rows = [keys.setdefault(pair, len(keys)) for pair in pairs]
    columns = np.array([table[measure].to_numpy(float) for measure in DECIBELS])
    if np.ptp(np.bincount(rows)) or np.isnan(columns[:, -1]).any():
        raise ValueError("it is cut short")
    grids = np.full((len(DECIBELS), len(keys), len(atlas.regions)), np.nan)
    grids[:, rows, _places(table["region"], atlas)] = columns
    return {
        measure: dict(zip(keys, decibels(grid, measure), strict=True))
        for measure, grid in zip(DECIBELS, grids, strict=True)
    }


@lru_cache(maxsize=2)  # both sides of a contrast are often in one file
def vertex_values(unit: UnitResults, method: str, measure: str) -> ByConditionAndBand:
    with reading(unit, f"{method} {measure} map"):
        return unit.maps(measure, method)


def edge_values(
    unit: UnitResults, condition: str, method: str, atlas: Parcellation, measure: str
) -> dict[str, Array]:
    """By band, the upper triangle: Fisher's z of a correlation, and any other measure as it is."""
    edges = {}
    for band in unit.bands:
        with reading(unit, f"{method} {measure} connectome in {band}"):
            if (found := unit.connectome(method, atlas.name, measure, band, condition)) is None:
                continue
            matrix = np.full((len(atlas.regions),) * 2, np.nan)
            places = _places(found.columns, atlas)
            matrix[np.ix_(places, places)] = found.to_numpy()
        edges[band] = matrix[np.triu_indices(len(matrix), 1)]
        if is_correlation(measure):
            edges[band] = np.arctanh(edges[band].clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION))
    return edges


def is_correlation(measure: str) -> bool:
    return measure in _CORRELATIONS


def evoked_courses(
    unit: UnitResults, method: str, atlas: Parcellation
) -> dict[str, tuple[Array, Array]]:
    """By condition, the times and the regions × times."""
    with reading(unit, f"{method} evoked table"):
        if (table := unit.table("evoked", method, atlas.name)) is None:
            return {}
        values = np.full((len(atlas.regions), len(table)), np.nan)
        values[_places(table.columns[2:], atlas)] = table.iloc[:, 2:].to_numpy(float).T
        times, blocks = table["time"].to_numpy(float), table.groupby("condition").indices
    return {condition: (times[rows], values[:, rows]) for condition, rows in blocks.items()}


def common_times(units: list[UnitResults], method: str, atlas: Parcellation) -> Array:
    """The coarsest of the units' time grids, as far as all of them reach."""
    grids = []
    for unit in units:
        with reading(unit, f"{method} evoked table"):
            if path := unit.path("evoked.tsv", atlas=atlas.name, desc=method):
                grids.append(
                    np.unique(pd.read_csv(path, sep="\t", usecols=["time"]).to_numpy(float))
                )
    if not grids:
        return np.zeros(0)
    coarsest = min(grids, key=len)
    start, end = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
    return coarsest[(coarsest > start - _SAME_TIME) & (coarsest < end + _SAME_TIME)]


def resampled(times: Array, values: Array, grid: Array) -> Array:
    """Rows × `times` as rows × `grid`."""
    if np.array_equal(times, grid):
        return values
    present = np.isfinite(values).all(axis=1)
    result = np.full((len(values), len(grid)), np.nan)
    result[present] = CubicSpline(times, values[present], axis=1)(grid)
    return result


def _places(regions: pd.Index | pd.Series, atlas: Parcellation) -> Array:
    places = {region: index for index, region in enumerate(atlas.regions)}
    try:
        return np.array([places[region] for region in regions.tolist()])
    except KeyError as error:
        raise ValueError(f"the atlas {atlas.name} has no region {error}") from None
