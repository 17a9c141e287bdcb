"""Quick operations on sparse matrices that are stored by rows."""

import numpy as np
from scipy import sparse

from gridrisk.core.arrays import Floats, Ints


def with_data(matrix: sparse.csr_array, data: Floats) -> sparse.csr_array:
    """Return a sparse matrix with the same pattern and these entries. It shares the index arrays."""
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def only_entries(matrix: sparse.csr_array, kept: Ints) -> sparse.csr_array:
    """Return a sparse matrix with only the entries that are at these ascending places of its `data`."""
    entries = matrix.data[kept], matrix.indices[kept], np.searchsorted(kept, matrix.indptr)
    return sparse.csr_array(entries, matrix.shape)


def ones_at(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return ones where the matrix has an entry."""
    return with_data(matrix, np.ones(matrix.nnz))


def scaled(matrix: sparse.csr_array, by_row: Floats) -> sparse.csr_array:
    """Return the matrix with each row times its factor."""
    return with_data(matrix, matrix.data * np.repeat(by_row, np.diff(matrix.indptr)))


def entries_at(matrix: sparse.csr_array, rows: Ints, columns: Ints) -> Floats:
    """Return a matrix's entries at these places, of which there may be none."""
    matrix.sort_indices()  # or else each is found by going through its row
    return matrix[rows, columns] if len(rows) else np.zeros(0)
