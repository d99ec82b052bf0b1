"""Matrix products, factors and solutions on a tape. A matrix is a list of rows of nodes."""

from bayescaw._compiler.tape import MINUS_ONE, ONE, ZERO, Tape

type Matrix = list[list[int]]


def transposed(a: Matrix) -> Matrix:
    """Return ``a'``."""
    return [list(column) for column in zip(*a, strict=True)]


def product(tape: Tape, a: Matrix, b: Matrix) -> Matrix:
    """Return ``a b``."""
    columns = transposed(b)
    return [[tape.dot(zip(row, column, strict=True)) for column in columns] for row in a]


def cholesky(tape: Tape, a: Matrix) -> Matrix:
    """Return the lower factor, from the lower triangle. A negative pivot gives NaN."""
    root = [[ZERO] * len(a) for _ in a]
    for i, row in enumerate(root):
        for j in range(i + 1):
            rest = tape.subtract(a[i][j], tape.dot(zip(row[:j], root[j][:j], strict=True)))
            if i == j:
                row[j] = tape.apply("Sqrt", rest)
            else:
                row[j] = tape.multiply(rest, tape.reciprocal(root[j][j]))
    return root


def solve_triangular(tape: Tape, a: Matrix, b: Matrix, lower: bool) -> Matrix:
    """Return ``inv(a) b``, reading only one triangle of ``a``."""
    if not lower:  # with its rows and columns reversed, it is lower
        return solve_triangular(tape, [row[::-1] for row in a[::-1]], b[::-1], True)[::-1]
    columns: Matrix = [[] for _ in b[0]]
    for i, row in enumerate(a):
        scale = tape.reciprocal(row[i])
        for given, column in zip(b[i], columns, strict=True):
            rest = tape.subtract(given, tape.dot(zip(row[:i], column, strict=True)))
            column.append(tape.multiply(rest, scale))
    return transposed(columns)


def _eliminate(tape: Tape, a: Matrix, b: Matrix) -> tuple[Matrix, Matrix]:
    """Make ``a`` upper triangular by row operations that keep its determinant; do them to ``b``.

    Rows are exchanged to find the largest pivot, except in a symmetric matrix. That is taken to be
    a covariance matrix, which needs no exchanges.
    """
    n, rows = len(a), [left + right for left, right in zip(a, b, strict=True)]
    for k in range(n):
        for i in range(k + 1, n) if a != transposed(a) else ():
            swap = tape.apply("GT", *(tape.apply("Abs", rows[j][k]) for j in (i, k)))
            for j in range(k, len(rows[k])):
                upper, lower = rows[k][j], rows[i][j]
                rows[k][j] = tape.apply("Switch", swap, lower, upper)
                rows[i][j] = tape.apply("Switch", swap, tape.multiply(MINUS_ONE, upper), lower)
        scale = tape.multiply(MINUS_ONE, tape.reciprocal(rows[k][k]))
        for row in rows[k + 1 :]:
            factor = tape.multiply(row[k], scale)
            for j in range(k + 1, len(row)):
                row[j] = tape.dot([(ONE, row[j]), (factor, rows[k][j])])
    return [row[:n] for row in rows], [row[n:] for row in rows]


def solve(tape: Tape, a: Matrix, b: Matrix) -> Matrix:
    """Return ``inv(a) b``."""
    return solve_triangular(tape, *_eliminate(tape, a, b), lower=False)


def determinant(tape: Tape, a: Matrix) -> int:
    """Return ``|a|``."""
    upper = _eliminate(tape, a, [[] for _ in a])[0]
    return tape.multiply(*(row[i] for i, row in enumerate(upper)))
