"""Matrix Lie groups with one set of operations. A basis of the algebra defines a new one."""

import math

import numpy as np
from numpy.typing import ArrayLike

from lie_observers.arrays import Array, checked_array
from lie_observers.errors import InputError
from lie_observers.geometry import so3

__all__ = ["SE2", "SE3", "SE23", "SL3", "SO2", "SO3", "MatrixGroup"]

_IN_ALGEBRA = 1e-9  # relative; allows for rounding alone
_IN_GROUP = 1e-3  # loose enough for a matrix typed with four decimals


class MatrixGroup:
    """The connected group whose Lie algebra has the real `basis` (dimension, size, size).

    Elements are matrices (size, size), composed with `@`. Algebra vectors (dimension,) are
    coordinates in the basis.
    """

    def __init__(self, basis: ArrayLike, name: str = "the group") -> None:
        self.name = name
        self.basis = checked_array("basis", basis, (None, None, None)).copy()
        self.dimension, self.size, columns = self.basis.shape
        if not (self.basis.size and self.size == columns and np.isfinite(self.basis).all()):
            raise InputError("Give the basis as one or more square matrices of finite numbers.")
        self._flat = self.basis.reshape(self.dimension, -1)
        if np.linalg.matrix_rank(self._flat) < self.dimension:
            raise InputError("The basis is not linearly independent. Leave out what repeats.")
        self._dual = np.linalg.pinv(self._flat)
        products = self.basis[:, None] @ self.basis
        brackets = products - products.swapaxes(0, 1)
        if self._distance_from_algebra(brackets) > _IN_ALGEBRA * np.abs(products).max():
            raise InputError(
                "The basis is not closed under the bracket AB − BA, so it spans no Lie algebra. "
                "Add the missing brackets to it."
            )
        self._structure = self.vee(brackets)

    def __repr__(self) -> str:
        return f"MatrixGroup({self.name}, dimension {self.dimension})"

    def identity(self) -> Array:
        """The identity element."""
        return np.eye(self.size)

    def hat(self, vector: ArrayLike) -> Array:
        """The algebra's matrix with these coordinates."""
        return np.asarray(self._vector(vector) @ self._flat).reshape(self.size, self.size)

    def vee(self, matrix: Array) -> Array:
        """The coordinates of a matrix of the algebra, or of each in a stack."""
        return np.asarray(matrix.reshape(*matrix.shape[:-2], -1) @ self._dual)

    def exp(self, vector: ArrayLike) -> Array:
        """The element reached by following `vector` for unit time."""
        from scipy.linalg import expm  # slow to import, and the nodes never need it

        return np.asarray(expm(self.hat(vector)))

    def log(self, element: Array) -> Array:
        """The inverse of `exp`, by the principal logarithm."""
        from scipy.linalg import logm

        matrix = logm(element)
        vector = self.vee(np.real(matrix))
        if not np.abs(self.hat(vector) - matrix).max() <= _IN_GROUP * (1 + np.abs(matrix).max()):
            raise InputError(
                f"This matrix has no principal logarithm in the algebra of {self.name}. "
                "Pass an element nearer the identity."
            )
        return vector

    def inverse(self, element: Array) -> Array:
        """The inverse element."""
        return np.asarray(np.linalg.inv(element), dtype=np.float64)

    def adjoint(self, element: Array) -> Array:
        """Ad (dimension, dimension): hat(Ad v) = g hat(v) g⁻¹."""
        return self.vee(element @ self.basis @ self.inverse(element)).T

    def ad(self, vector: ArrayLike) -> Array:
        """ad (dimension, dimension): hat(ad v) is the bracket of hat(vector) with hat(v)."""
        return np.asarray(self._structure.T @ self._vector(vector))

    def advance(self, element: Array, vector: Array) -> Array:
        """element exp(vector), less the rounding errors that would carry it off the group."""
        return self._renormalised(element @ self.exp(vector))

    def checked(self, name: str, value: ArrayLike) -> Array:
        """A caller's matrix as an element, or an error if it is plainly none."""
        matrix = checked_array(name, value, (self.size, self.size))
        if not (np.isfinite(matrix).all() and np.linalg.det(matrix) > 0 and self._contains(matrix)):
            raise InputError(f"{name} is not an element of {self.name}. Make one with exp.")
        return self._renormalised(self._renormalised(matrix.copy()))

    def _vector(self, vector: ArrayLike) -> Array:
        return checked_array("the algebra vector", vector, (self.dimension,))

    def _distance_from_algebra(self, matrices: Array) -> float:
        flat = matrices.reshape(-1, self.size**2)
        return float(np.abs(flat - flat @ self._dual @ self._flat).max())

    def _contains(self, matrix: Array) -> bool:
        # A basis gives only this necessary test: an element maps the algebra to itself.
        conjugated = matrix @ self.basis @ self.inverse(matrix)
        return bool(self._distance_from_algebra(conjugated) <= _IN_GROUP * np.abs(conjugated).max())

    def _renormalised(self, matrix: Array) -> Array:
        return matrix


class _RigidGroup(MatrixGroup):
    """A rotation of the plane or of space with `vectors` columns beside it, in closed form."""

    def __init__(self, name: str, space: int, vectors: int) -> None:
        self._space, self._angles = space, 1 if space == 2 else 3
        size = space + vectors
        basis = np.zeros((self._angles + space * vectors, size, size))
        for index, axis in enumerate(np.eye(3)[-self._angles :]):
            basis[index, :space, :space] = so3.hat(axis)[:space, :space]
        for index in range(space * vectors):
            basis[self._angles + index, index % space, space + index // space] = 1
        super().__init__(basis, name)

    def exp(self, vector: ArrayLike) -> Array:
        vector, n, element = self._vector(vector), self._space, self.identity()
        angular = vector[:3] if n == 3 else np.array([0.0, 0.0, vector[0]])
        element[:n, :n] = so3.exp(angular)[:n, :n]
        if self.size > n:
            columns = vector[self._angles :].reshape(-1, n).T
            element[:n, n:] = so3.left_jacobian(angular)[:n, :n] @ columns
        return element

    def log(self, element: Array) -> Array:
        n = self._space
        if n == 3:
            angular = so3.log(element[:3, :3])
        else:
            angular = np.array([0.0, 0.0, math.atan2(element[1, 0], element[0, 0])])
        columns = np.linalg.inv(so3.left_jacobian(angular)[:n, :n]) @ element[:n, n:]
        return np.concatenate([angular[-self._angles :], columns.T.ravel()])

    def inverse(self, element: Array) -> Array:
        n, inverse = self._space, self.identity()
        inverse[:n, :n] = element[:n, :n].T
        inverse[:n, n:] = -inverse[:n, :n] @ element[:n, n:]
        return inverse

    def _contains(self, matrix: Array) -> bool:
        n = self._space
        rotation = matrix[:n, :n]
        residuals = np.append(rotation.T @ rotation - np.eye(n), (matrix - self.identity())[n:])
        return bool(np.abs(residuals).max() <= _IN_GROUP)

    def _renormalised(self, matrix: Array) -> Array:
        n = self._space
        rotation = matrix[:n, :n]
        matrix[:n, :n] = 1.5 * rotation - 0.5 * rotation @ (rotation.T @ rotation)
        matrix[n:] = self.identity()[n:]
        return matrix


class _SpecialLinearGroup(MatrixGroup):
    """3x3 matrices of determinant 1, with a basis that is orthonormal under ½ tr(Aᵀ B)."""

    def __init__(self) -> None:
        rotations = [so3.hat(axis) for axis in np.eye(3)]
        scalings = [np.diag([1.0, -1.0, 0.0]), np.diag([1.0, 1.0, -2.0]) / math.sqrt(3)]
        super().__init__([*rotations, *np.abs(rotations), *scalings], "SL(3)")

    def _contains(self, matrix: Array) -> bool:
        return bool(abs(np.linalg.det(matrix) - 1) <= _IN_GROUP)

    def _renormalised(self, matrix: Array) -> Array:
        return np.asarray(matrix / np.cbrt(np.linalg.det(matrix)))


SO2: MatrixGroup = _RigidGroup("SO(2)", 2, 0)  # (angle)
SE2: MatrixGroup = _RigidGroup("SE(2)", 2, 1)  # (angle, x, y)
SO3: MatrixGroup = _RigidGroup("SO(3)", 3, 0)  # (rotation vector)
SE3: MatrixGroup = _RigidGroup("SE(3)", 3, 1)  # (angular, linear)
SE23: MatrixGroup = _RigidGroup("SE₂(3)", 3, 2)  # (angular, velocity column, position column)
SL3: MatrixGroup = _SpecialLinearGroup()  # (3 rotations, 3 shears, 2 scalings)
