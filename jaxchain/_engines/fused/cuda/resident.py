"""A batch that stays on a GPU from one run to the next.

Each row of each array is either the host's or the device's. A run takes the rows of its members
to the device, unless they are there already. They come back only when the host looks their array
up. So an array that only kernels use never crosses between the two.
"""

import numpy as np

from ...._program.base import Batch
from ...._program.grid_rows import GridRows
from ...._program.member_arrays import MemberArray, MemberArrays
from ...._program.pages import sparsely_used
from ...._program.rings import Digest, digest_rows, latest_rows
from .driver import Gpu
from .loop import TILE
from .transfers import Place, Transfers, aligned

_TILES = {"state": TILE, "given": TILE, "outputs": 1}  # by group, as `loop` explains

_MOST_PICKED_SHARE = 0.5
"""To move more than this share of an array's rows, it is quicker to move them all."""


class _DeviceArray:
    """The `Remote` of one array. A kernel changes it only if it `is_written`."""

    def __init__(self, transfers: Transfers, place: Place, *, is_written: bool) -> None:
        self.place = place
        self.is_written = is_written
        self._transfers = transfers
        self._size = place.size
        self._has_row = np.zeros(place.size, bool)
        self._n_rows = 0

    def acquire(self, array: MemberArray, members: np.ndarray) -> None:
        """Make these members' rows the device's."""
        if self._n_rows == self._size:
            return
        if array.values is None:
            if isinstance(array.initial, GridRows):
                self._transfers.fill_from_grid(self.place, array.initial)
            elif array.initial is not None:
                self._transfers.fill(self.place, np.asarray(array.initial))
            self._mark_all(on_device=True)
        elif not self._n_rows and len(members) > _MOST_PICKED_SHARE * self._size:
            self._transfers.upload(self.place, array.values, None)
            self._mark_all(on_device=True)
        else:
            missing = members[~self._has_row[members]]
            self._transfers.upload(self.place, array.values, missing)
            self._has_row[missing] = True
            self._n_rows += len(missing)

    def release(self, array: MemberArray) -> None:
        """See `Remote.release`."""
        if not self._n_rows:
            return
        if self.is_written and self._n_rows <= _MOST_PICKED_SHARE * self._size:
            self.release_rows(array, np.flatnonzero(self._has_row))
        elif self.is_written:
            values = self._transfers.download(self.place, None)
            if self._n_rows < self._size:
                of_host = np.flatnonzero(~self._has_row)
                values[of_host] = array.made()[of_host]
            if array.is_held():
                array.made()[:] = values
            else:
                array.values = values
        self._mark_all(on_device=False)

    def release_rows(self, array: MemberArray, members: np.ndarray) -> None:
        """Bring these members' rows up to date on the host, for a kernel to run them there."""
        members = members[self._has_row[members]]
        if not self.is_written or not len(members):
            return
        if array.values is None:  # so all other rows are the device's
            array.values = sparsely_used(array.shape, array.dtype)
        array.values[members] = self._transfers.download(self.place, members)
        self._has_row[members] = False
        self._n_rows -= len(members)

    def latest_rows(
        self, array: MemberArray, members: np.ndarray, counts: np.ndarray, length: int
    ) -> np.ndarray:
        """See `Remote.latest_rows`."""
        on_device = self._has_row[members]
        if not on_device.any() and array.values is not None:
            return latest_rows(array.values, members, counts, length)
        rows = self._transfers.latest_rows(self.place, members, counts, length)
        if not on_device.all():
            on_host = ~on_device
            rows[on_host] = latest_rows(array.made(), members[on_host], counts[on_host], length)
        return rows

    def digest_rows(
        self,
        array: MemberArray,
        members: np.ndarray,
        counts: np.ndarray,
        weights: np.ndarray,
        digest: Digest,
    ) -> tuple[np.ndarray, np.ndarray]:
        """See `Remote.digest_rows`."""
        on_host = ~self._has_row[members]
        if on_host.all():
            return digest_rows(array.made(), members, counts, weights, digest)
        statistics, least = self._transfers.digest_rows(
            self.place, members, counts, weights, digest
        )
        if on_host.any():
            chosen = (members[on_host], counts[on_host], weights[on_host])
            statistics[on_host], least[on_host] = digest_rows(array.made(), *chosen, digest)
        return statistics, least

    def _mark_all(self, *, on_device: bool) -> None:
        self._has_row[:] = on_device
        self._n_rows = self._size if on_device else 0


class ResidentBatch:
    """What a GPU holds of one batch. It lives in `Batch.on_device`, and goes when that does.

    Attributes:
        addresses: The address of each array, by its group and name. The group `launch` has the
            kernel's `queue` and `finished`.
    """

    def __init__(self, batch: Batch, gpu: Gpu) -> None:
        arrays = {
            (group, name): array
            for group in _TILES
            for name, array in getattr(batch, group).arrays.items()
        }
        places = {
            key: Place(0, array.dtype, batch.size, array.shape[1:], _TILES[key[0]])
            for key, array in arrays.items()
        }
        sizes = {key: place.n_items * place.dtype.itemsize for key, place in places.items()}
        sizes |= {("tables", name): table.nbytes for name, table in batch.tables.items()}
        sizes["launch", "queue"] = batch.size * np.dtype(np.int32).itemsize
        sizes["launch", "finished"] = batch.size
        self.transfers = Transfers(gpu, sum(map(aligned, sizes.values())))
        self.addresses: dict[tuple[str, str], int] = {}
        address = self.transfers.address
        for key, n_bytes in sizes.items():
            self.addresses[key] = address
            address += aligned(n_bytes)

        for name, table in batch.tables.items():
            self.transfers.send(self.addresses["tables", name], table)
        self._pairs: list[tuple[MemberArray, _DeviceArray]] = []
        for key, array in arrays.items():
            place = places[key]._replace(address=self.addresses[key])
            remote = _DeviceArray(self.transfers, place, is_written=key[0] != "given")
            array.remote = remote
            self._pairs.append((array, remote))

    def acquire(self, members: np.ndarray) -> None:
        """Put all that these members need on the device."""
        for array, remote in self._pairs:
            remote.acquire(array, members)

    def is_watched(self) -> bool:
        """Return whether the caller has kept an array that a kernel changes."""
        return any(remote.is_written and array.is_held() for array, remote in self._pairs)

    def release_held(self) -> None:
        """Bring back the arrays that the caller has kept, and so will not look up again."""
        for array, remote in self._pairs:
            if array.is_held():
                remote.release(array)

    def on_host(self, batch: Batch, members: np.ndarray) -> Batch:
        """Return a view of the batch in which a CPU's kernel can run these members alone."""
        for array, remote in self._pairs:
            remote.release_rows(array, members)
        state, given, outputs = (_host_view(getattr(batch, group)) for group in _TILES)
        return Batch(batch.size, state, given, outputs, batch.tables)


def _host_view(group: MemberArrays) -> MemberArrays:
    views = {}
    for name, array in group.arrays.items():
        views[name] = MemberArray(array.shape, array.dtype, None)
        views[name].values = array.made()
    return MemberArrays(views)
