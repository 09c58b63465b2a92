"""Eight filters at once: from a spectrum to their complex signals, and back for the gradient.

Each band is moved down to bin 0, which turns its signal but leaves the power. `band` is the first
bin, the end, and the offsets from which the bins count in `spectra` and in `table` (bin, lane).
"""

from timbre_torch.ops.cpu.runtime import fourier
from timbre_torch.ops.cpu.runtime.arithmetic import Array
from timbre_torch.ops.cpu.runtime.compiling import shared
from timbre_torch.ops.cpu.runtime.lanes import (
    SIDE,
    WIDTH,
    load,
    load_complex,
    load_twice,
    side_sum,
    store,
    store_side,
    swapped,
    zeros,
)

Band = tuple[int, int, int, int]


@shared
def fold(
    spectra: Array,
    table: Array,
    band: Band,
    places: Array,
    spans: Array,
    twiddles: Array,
    points: Array,
) -> None:
    """Filter, fold and transform into `points`."""
    (low, high, spectrum, gains), size = band, len(places)
    # A narrow band fills few places, and the first stages would only copy those.
    skipped = 0
    while skipped + 1 < len(spans) and (high - low) * spans[skipped + 1] <= size:
        skipped += 1
    copies = spans[skipped]
    for index in range(size // copies):
        total, own = zeros(), low + index
        while own < high:
            gain = load_twice(table, (gains + own) * SIDE)
            total = total + load_complex(spectra, 2 * (spectrum + own)) * gain
            own += size
        place = places[index]
        for copy in range(copies):
            store(points, place + copy * WIDTH, total)
    fourier.transform(points, spans[skipped:], twiddles)


@shared
def add_table_slope(back: Array, size: int, spectra: Array, band: Band, result: Array) -> None:
    """`back` is the transform of the signals' slope with its parts swapped."""
    low, high, spectrum, gains = band
    for index in range(min(size, high - low)):
        slope = swapped(load(back, index * WIDTH))
        for own in range(low + index, high, size):
            at, terms = (gains + own) * SIDE, slope * load_complex(spectra, 2 * (spectrum + own))
            store_side(result, at, load_twice(result, at) + terms + swapped(terms))


@shared
def add_spectrum_slope(back: Array, size: int, table: Array, band: Band, result: Array) -> None:
    low, high, spectrum, gains = band
    for index in range(min(size, high - low)):
        slope = swapped(load(back, index * WIDTH))
        for own in range(low + index, high, size):
            at, terms = 2 * (spectrum + own), slope * load_twice(table, (gains + own) * SIDE)
            result[at] += side_sum(terms)
            result[at + 1] += side_sum(swapped(terms))
