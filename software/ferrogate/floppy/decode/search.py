"""The slow decoder: recovering lost sectors from all revolutions of all captures together."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, filterfalse, islice, pairwise, zip_longest
from statistics import median_low

from ferrogate.common.status import MOST_DOUBT, Decoder, Status
from ferrogate.floppy.decode.average import average
from ferrogate.floppy.decode.evidence import TrackModel
from ferrogate.floppy.decode.grid import Grid, lay_on_grid
from ferrogate.floppy.decode.guess import Guesser, Outcome
from ferrogate.floppy.decode.irregular import has_valid_clocks
from ferrogate.floppy.decode.quick import IndexPulses
from ferrogate.floppy.decode.revolutions import (
    LEAD,
    AlignedRevolution,
    Stretch,
    cut_stretch,
    line_up,
    stretches,
)
from ferrogate.floppy.decode.view import View
from ferrogate.floppy.media.disk import MAX_SIZE_CODE, Sector, Track
from ferrogate.floppy.media.flux import Flux
from ferrogate.floppy.media.merge import merge_sectors
from ferrogate.floppy.model.clock import Clock
from ferrogate.floppy.model.code import WINDOWS_PER_BYTE, demodulate
from ferrogate.floppy.model.fields import ID_FIELD_WINDOWS, sector_fields
from ferrogate_gateware.standards.floppy import DATA_MARK, DELETED_DATA_MARKS, ID_MARK

_OVERHEAD_BYTES = 128  # a sector's ID field and gaps; few formats have more
_MOST_STRETCHES = 512
_LESSON_WINDOWS = 24_000  # how much of a track its model is learned from


class _Search:
    """The search of one track. An address is the four bytes of an ID field."""

    def __init__(self, grids: Sequence[Grid], done: Collection[int]) -> None:
        self._grids, self._done, self._encoding = grids, set(done), grids[0].encoding
        self._id_guesser, self._guesser = Guesser(self._encoding), Guesser(self._encoding)
        self._blank_guesser = Guesser(self._encoding)
        self._stretches = list(islice(stretches(grids), _MOST_STRETCHES))
        self._aligned: dict[Stretch, list[AlignedRevolution]] = {}
        pairs = [(grid, *pair) for grid in grids for pair in sector_fields(grid.fields)]
        self._addresses = {id_field.body for _, id_field, _ in pairs}
        self._numbers = [id_field.body[2] for _, id_field, _ in pairs]
        distances = [
            data_field.window - id_field.window for _, id_field, data_field in pairs if data_field
        ]
        self._distance = median_low(distances) if distances else None
        # The data fields that pass on one revolution with no search, and where their ID marks are.
        self._passed: dict[bytes, list[tuple[Grid, int, bytes]]] = defaultdict(list)
        for grid, id_field, data in pairs:
            if data and data.crc_ok and has_valid_clocks(data, grid.windows, self._encoding):
                recorded = demodulate(grid.windows[data.window : data.end])
                self._passed[id_field.body].append((grid, id_field.window, recorded))
        bodies = {field[1:-2] for each in self._passed.values() for *_, field in each}
        self._fills = sorted({body[0] for body in bodies if len(set(body)) == 1})

    def sectors(self) -> Iterator[Sector]:
        for stretch in filter(self._is_wanted, self._stretches):
            yield from self._read_stretch(stretch)

    def _is_wanted(self, stretch: Stretch) -> bool:
        smallest = min((128 << address[3] for address in self._addresses), default=128)
        own = stretch.id_field
        taken = (128 << own.body[3]) + _OVERHEAD_BYTES if own else 0
        has_room = stretch.length // WINDOWS_PER_BYTE - taken >= smallest
        return has_room or bool(own and own.body[2] not in self._done)

    def _line_up(self, stretch: Stretch) -> list[AlignedRevolution]:
        if stretch not in self._aligned:
            revolutions = [cut_stretch(grid, at, stretch.length) for grid, at in stretch.starts]
            first = min(revolutions, key=lambda r: (not r.covered[-1], r.spreads.mean()))
            self._aligned[stretch] = line_up(first, self._grids)
        return self._aligned[stretch]

    @cached_property
    def _model(self) -> TrackModel:
        """Learned from the sectors that are to be searched, and as many of the good ones."""
        named = [stretch for stretch in self._stretches if stretch.id_field] or self._stretches
        wanted, good = filter(self._is_wanted, named), filterfalse(self._is_wanted, named)
        lessons, windows = [], 0
        for stretch in filter(None, chain(*zip_longest(good, wanted))):
            if windows < _LESSON_WINDOWS and stretch.length:
                lessons.append(average(self._line_up(stretch)))
                windows += stretch.length
        return TrackModel(self._grids[0], lessons)

    def _read_stretch(self, stretch: Stretch) -> Iterator[Sector]:
        view = View(self._line_up(stretch), self._model)
        del self._aligned[stretch]
        own, hidden = stretch.id_field, False
        if own and own.body[2] not in self._done:
            yield self._read_sector(view, LEAD, own.body)
        # An average hides a reading that only one revolution has, if they truly differ.
        if own and own.body[2] not in self._done and (passed := self._passed.get(own.body)):
            grid, start, _ = passed[0]
            alone = [cut_stretch(grid, start - LEAD, stretch.length)]
            chance = 1 / len(stretch.starts)
            yield self._read_sector(View(alone, self._model, chance), LEAD, own.body)
        for window, mark in view.marks:
            if mark == ID_MARK and not (own and window < LEAD + ID_FIELD_WINDOWS):
                outcome = self._read_id_field(view, window)
                if outcome.field and outcome.field[3] not in self._done:
                    yield self._read_sector(view, window, outcome.field[1:5], outcome.doubt or 0)
                hidden |= bool(outcome.field)
        if not hidden and (address := self._address_between(stretch)):
            sector = self._read_sector(view, (LEAD + stretch.length) // 2, address)
            if sector.status.trusted:
                yield sector

    def _read_id_field(self, view: View, window: int) -> Outcome:
        """The ID field at `window`, if it can be trusted.

        If it took more than one guess, its cylinder, side and size must match an ID field that was
        read without guessing.
        """
        outcome = self._id_guesser.guess(partial(view.id_fields, window))
        field = outcome.field
        if not field or not outcome.trusted or field[4] > MAX_SIZE_CODE:
            return Outcome()
        alike = any((a[:2], a[3]) == (field[1:3], field[4]) for a in self._addresses)
        return outcome if alike or outcome.guesses == 1 else Outcome()

    def _address_between(self, stretch: Stretch) -> bytes | None:
        """The address of a sector whose ID field is destroyed, if the interleave leaves no doubt.

        Most sector numbers must go up by the same step, the ID fields at the ends of this stretch
        must be two steps apart, and the number between them must be unused.
        """
        if not (stretch.id_field and stretch.following):
            return None
        before, after, numbers = stretch.id_field.body, stretch.following.body, self._numbers
        first, count = min(numbers), max(numbers) - min(numbers) + 1
        steps = Counter((later - earlier) % count for earlier, later in pairwise(numbers))
        [(step, times)] = steps.most_common(1)
        number = first + (before[2] + step - first) % count
        free = number not in numbers and number not in self._done
        if not free or 2 * times <= steps.total() or (after[2] - number - step) % count:
            return None
        return before[:2] + bytes([number]) + before[3:]

    def _read_sector(self, view: View, window: int, address: bytes, id_doubt: float = 0) -> Sector:
        size, guesser = 128 << address[3], self._guesser
        marks = view.data_marks(window, size, self._distance)
        outcomes = [guesser.guess(partial(view.data_fields, marks, size))]
        likeliest = [] if outcomes[0].trusted else [view.best_data_field(m, size) for m in marks]
        if likeliest:
            blanks = view.blank_data_fields(marks[0], likeliest[0], self._fills)
            outcomes.append(self._blank_guesser.guess(lambda _: blanks))
        best = min(outcomes, key=lambda outcome: 1 if outcome.doubt is None else outcome.doubt)
        doubt = None if best.doubt is None else min(best.doubt + id_doubt, 1)
        fields = [best.field] if best.field else likeliest
        status = Status.BAD if fields else Status.MISSING
        if doubt is not None and doubt < MOST_DOUBT:
            self._done.add(address[2])
            is_plain = any(best.field == field for *_, field in self._passed.get(address, ()))
            status = Status.GOOD if is_plain else Status.RECONSTRUCTED
        data = list(dict.fromkeys(field[1:-2] for field in fields))
        reference, mark = view.revolutions[0], fields[0][0] if fields else DATA_MARK
        cylinder, side, number, size_code = address
        return Sector(
            *(cylinder, side, number, size_code),
            data=data[0] if data else None,
            status=status,
            decoder=Decoder.HOST,
            deleted=mark in DELETED_DATA_MARKS,
            angle=IndexPulses(reference.grid.flux).angle(
                reference.grid.time(reference.grid_windows[window])
            ),
            guesses=sum(outcome.guesses for outcome in outcomes),
            others=tuple(data[1:]),
            mark=mark,
            encoding=self._encoding,
            doubt=doubt,
        )


def _score(grid: Grid) -> tuple[int, int]:
    named = sum(field.names_sector or field.names_bad_track for field in grid.fields)
    return named, len(grid.fields)


def _best_grid(flux: Flux, clocks: Sequence[Clock]) -> Grid:
    tried = []
    for clock in clocks:
        tried.append(lay_on_grid(flux, clock))
        if _score(tried[-1])[0]:
            break
    return max(tried, key=_score)


def search(captures: Sequence[tuple[Flux, Sequence[Clock]]], done: Collection[int]) -> Track:
    """Recover the sectors in captures of one track, except those whose numbers are in `done`.

    Each capture comes with at least one candidate clock.
    """
    grids = sorted((_best_grid(*capture) for capture in captures), key=_score, reverse=True)
    clock = grids[0].clock
    grids = [grid for grid in grids if grid.encoding is clock.encoding]
    sectors = merge_sectors(_Search(grids, done).sectors())
    bad = not sectors and any(field.names_bad_track for grid in grids for field in grid.fields)
    return Track(clock.encoding, clock.rate, sectors, bad) if sectors or bad else Track()
