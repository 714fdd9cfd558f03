"""What the results of `find_events` and `find_candidates` have in common."""

from collections.abc import Callable, Sequence
from copy import copy, deepcopy
from html import escape
from numbers import Integral
from typing import Any, ClassVar, Self, TypeVar, cast, overload

from astropy.table import Table

from chirpsieve.archive.replay import Replay
from chirpsieve.errors import InputError
from chirpsieve.records.candidates import Candidate
from chirpsieve.records.events import Event
from chirpsieve.sinks.columns import as_arrays
from chirpsieve.sinks.console import Layout
from chirpsieve.sinks.tables import columns_of

_SHOWN = 40  # rows; a longer list shows its two ends

Item = TypeVar("Item", Event, Candidate)


class RecordList(Sequence[Item]):
    """Some of a search's results, which a terminal or a notebook shows as a table."""

    _NOUN: ClassVar[str]
    _KIND: ClassVar[type]
    _LAYOUT: ClassVar[Layout]

    def __init__(self, items: Sequence[Item], replay: Replay) -> None:
        self._items: tuple[Item, ...] = tuple(items)
        self._whole = len(items)
        self._replay, self._results = replay, replay.results
        self._summaries = replay.summaries()

    def __len__(self) -> int:
        return len(self._items)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> Self: ...
    def __getitem__(self, index: int | slice) -> Item | Self:
        return self._with(self._items[index]) if isinstance(index, slice) else self._items[index]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return self._items == tuple(other)

    @property
    def segments(self) -> dict[str, dict[str, list[tuple[int, int]]]]:
        """Each detector's `analysed`, `gate` and `gap` times, in GPS nanoseconds."""
        return self._results.segments()

    @property
    def summary(self) -> str:
        """What the whole search covered, found and left out, with a line for each detector."""
        return "\n".join(self._summaries)

    def to_table(self) -> Table:
        """Return an Astropy table, with the output files' columns.

        `gps` is a float, good to a microsecond, and `gps_ns` is exact.
        """
        columns = as_arrays(self._items, columns_of(self._results))
        table = Table(columns, meta=deepcopy(self._results.provenance()))
        table.replace_column("gps", table["gps"].astype(float))
        table["gps"].format = ".3f"
        for name in table.colnames:
            if name.endswith("snr") and name != "rival_snr":
                table[name].format = ".2f"
        return table

    def _own(self, item: Any, known: Sequence[Item]) -> Item:
        """Return the item that an argument stands for: one of those `known`, or an index."""
        name = self._KIND.__name__
        if isinstance(item, self._KIND):
            if item not in known:
                raise InputError(f"{name.lower()}: {cast(Item, item).id} is not from this search")
            return cast(Item, item)
        if isinstance(item, Integral) and -len(self) <= int(item) < len(self):
            return self[int(item)]
        kind = f"{'an' if name[0] in 'AEIOU' else 'a'} {name}"
        raise InputError(
            f"{name.lower()} must be {kind} or an index below {len(self)}, not {item!r:.40}"
        )

    def _with(self, items: Sequence[Item]) -> Self:
        part = copy(self)
        part._narrow(items)
        return part

    def _narrow(self, items: Sequence[Item]) -> None:
        self._items = tuple(items)

    def _caption(self) -> list[str]:
        if len(self) == self._whole:
            return self._summaries
        return [f"{len(self):,} of the search's {self._whole:,} {self._NOUN}s.", *self._summaries]

    def __repr__(self) -> str:
        rows: list[str] = _abridged(len(self), lambda i: self._LAYOUT.row(self[i]), "...")
        return "\n".join([*([self._LAYOUT.header] if rows else []), *rows, *self._caption()])

    def _repr_html_(self) -> str:
        def row(tag: str, texts: Sequence[object]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(text))}</{tag}>' for text in texts)}</tr>"

        head, dots = row("th", ["", *self._LAYOUT.headings]), row("td", ["..."])
        body = "".join(
            _abridged(len(self), lambda i: row("td", [i, *self._LAYOUT.cells(self[i])]), dots)
        )
        return (
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
            f"<p>{'<br>'.join(map(escape, self._caption()))}</p>"
        )


def _abridged(count: int, row: Callable[[int], str], dots: str) -> list[str]:
    """Return the row of each index that is displayed, with `dots` where some are left out."""
    if count <= _SHOWN:
        return list(map(row, range(count)))
    return [*map(row, range(_SHOWN // 2)), dots, *map(row, range(count - _SHOWN // 2, count))]
