"""A sparse Q that annealers' libraries take as it is."""

from collections.abc import Iterator, Mapping

import scipy.sparse


@Mapping.register
class QuboArray(scipy.sparse.csr_array):
    """A CSR array that also lists its terms as a dict would, which is what dimod asks of it."""

    def items(self) -> Iterator[tuple[tuple[int, int], float]]:
        """Every unknown comes first with its diagonal entry, so that none is lost or reordered."""
        yield from (((i, i), entry) for i, entry in enumerate(self.diagonal().tolist()))
        own = self.tocoo()
        terms = zip(own.row.tolist(), own.col.tolist(), own.data.tolist(), strict=True)
        yield from (((i, j), entry) for i, j, entry in terms if i != j)
