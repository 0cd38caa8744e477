"""The paper's theory as code: small radii (Section 3) and the hardness reduction (Theorem 5)."""

from wdrro.theory.hardness import SatReduction, sat_reduction, satisfying_assignment
from wdrro.theory.quadratic import QuadraticLoss
from wdrro.theory.regression import LeastSquares, least_squares
from wdrro.theory.tied_optima import FirstOrder, first_order, gradient_discrepancy
from wdrro.theory.unique_optimum import SecondOrder, second_order

__all__ = [
    "FirstOrder",
    "LeastSquares",
    "QuadraticLoss",
    "SatReduction",
    "SecondOrder",
    "first_order",
    "gradient_discrepancy",
    "least_squares",
    "sat_reduction",
    "satisfying_assignment",
    "second_order",
]
