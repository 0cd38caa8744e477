"""Small linear programs, handed to HiGHS directly because they are solved thousands of times."""

import highspy

from wdrro.model.errors import NumericalError


def new_program() -> highspy.Highs:
    program = highspy.Highs()
    program.silent()
    program.setOptionValue("presolve", "off")
    program.setOptionValue("primal_feasibility_tolerance", 1e-9)
    program.setOptionValue("dual_feasibility_tolerance", 1e-9)
    program.setOptionValue("small_matrix_value", 1e-12)
    return program


def optimum(program: highspy.Highs) -> highspy.HighsSolution:
    """Solve a program that is known to have an optimum."""
    for presolve in ("off", "off", "on"):
        program.setOptionValue("presolve", presolve)
        program.run()
        status = program.getModelStatus()
        if status == highspy.HighsModelStatus.kOptimal:
            return program.getSolution()
        program.clearSolver()  # a stale basis is the usual cause
    raise NumericalError(
        f"HiGHS ended with status {program.modelStatusToString(status)!r} on the cutting planes; "
        "try a larger tol, or method='relaxation'"
    )
