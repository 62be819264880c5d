"""Filling a page's sections with parts, the most important first, until its size is spent."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from itertools import groupby
from pathlib import Path

from markupsafe import Markup, escape

from bids_gbf.reports.page import (
    Figure,
    figure_body,
    macro,
    placeholder,
    render,
    write_page,
)
from bids_gbf.reports.task_view import TaskView, label_of

_SPARE_BYTES = 20_000
_FRAME_BYTES = 400  # of the tags around a part


class Rank(IntEnum):
    TEXT = 0
    MAIN = 1
    QUALITY = 2
    RESULT = 3
    DETAIL = 4
    EXTRA = 5


@dataclass(frozen=True, eq=False)
class Part:
    """The arguments of `page.figure`. Tasks whose parts have equal keys share them."""

    draw: Callable[[], Figure | Markup | None]
    caption: str
    rank: Rank
    key: Hashable = None
    method: str = ""  # if it shows this one alone; neighbours with its caption are the others'
    headline: str = ""  # if given, it stands under this among the main results


@dataclass(frozen=True)
class Shown:
    """One figure on the page: a part, or the same part for several methods."""

    bodies: dict[str, Markup]  # by the method's label, which may be empty
    caption: str
    headline: str


@dataclass(eq=False)
class Block:
    """What one section shows of one task."""

    titles: list[str]  # the task, and any others whose parts are the same
    parts: list[Part]
    html: dict[Part, Markup] = field(default_factory=dict)

    @property
    def shown(self) -> list[Shown]:
        drawn = (part for part in self.parts if self.html.get(part))
        figures = [list(parts) for _, parts in groupby(drawn, _figure_of)]
        return [
            Shown(
                {part.method and label_of(part.method): self.html[part] for part in parts},
                parts[0].caption,
                parts[0].headline,
            )
            for parts in figures
        ]

    @property
    def n_left_out(self) -> int:
        return len(self.parts) - len(self.html)


def _figure_of(part: Part) -> Hashable:
    return part.caption if part.method else part


def each_method(
    methods: Iterable[str],
    draw: Callable[[str], Figure | Markup | None],
    caption: str,
    rank: Rank,
    headline: str = "",
) -> Iterator[Part]:
    """Yield one figure for each method, of which the reader sees one or all side by side.

    The first method's has `rank`, or that of a main result if there is a `headline`.
    """
    first = Rank.MAIN if headline else rank
    others = Rank(min(max(first + 1, Rank.RESULT), Rank.EXTRA))
    for index, method in enumerate(methods):
        yield Part(
            partial(draw, method), caption, others if index else first, None, method, headline
        )


def research_notice() -> Part:
    """Return the notice with which the section of each further analysis begins."""
    text = "This analysis is for research, not diagnosis. Do not base a patient's care on it."
    return Part(lambda: macro("box", text, "warning"), "", Rank.TEXT)


def blocks_of(
    section: Callable[[TaskView], Iterable[Part]], results: Sequence[TaskView]
) -> list[Block]:
    blocks: dict[Hashable, Block] = {}
    for result in results:
        if parts := list(guarded(section, result)):
            keys = tuple(part if part.key is None else part.key for part in parts)
            blocks.setdefault(keys, Block([], parts)).titles.append(result.title)
    return list(blocks.values())


def write_report(
    path: Path,
    title: str,
    opening: tuple[str, Markup],
    sections: list[tuple[str, str, list[Block]]],
    cortex: Callable[[int], Markup],
    cortex_share: float,
    limit: int,
    recordings: Sequence[str] = (),
    is_short: bool = False,
) -> Path:
    """Write at most `limit` bytes. `cortex` draws the viewer within the bytes that it is given.

    `opening` is the first section's heading and content. Each further one is an anchor, a heading
    and blocks; the viewer goes where the anchor is `cortex`. If the blocks' titles are those of
    `recordings`, the reader sees one at a time.
    """
    blocks = [block for _, _, own in sections for block in own]
    methods = dict.fromkeys(label_of(p.method) for b in blocks for p in b.parts if p.method)
    page: dict = {"title": title, "opening": opening, "sections": sections, "cortex": ""}
    page |= {"blocks": blocks, "recordings": recordings, "methods": list(methods)}
    page["is_short"] = is_short

    def room() -> int:
        return limit - _SPARE_BYTES - len(render("results.html", **page).encode())

    _fill(blocks, room() - int(cortex_share * limit))
    page["cortex"] = cortex(room())
    return write_page(path, "results.html", **page)


def _fill(blocks: Sequence[Block], budget: int) -> None:
    """Draw the parts by rank, and stop at the first that would pass `budget` bytes."""
    waiting = [(block, part) for block in blocks for part in block.parts]
    for block, part in sorted(waiting, key=lambda pair: pair[1].rank):
        html = figure_body(part.draw, part.caption)
        words = escape(part.caption + 2 * " ".join(block.titles))
        if (budget := budget - len((html + words).encode()) - _FRAME_BYTES) < 0:
            return
        block.html[part] = html


def guarded(section: Callable[[TaskView], Iterable[Part]], result: TaskView) -> Iterator[Part]:
    """Yield the parts up to a failure, which becomes a part that says so."""
    try:
        yield from section(result)
    except Exception as error:
        html = placeholder(result.name.prefix, error)
        yield Part(lambda: html, "", Rank.TEXT)
