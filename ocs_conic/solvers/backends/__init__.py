"""HiGHS, SCIP, Clarabel and ECOS behind the solver-neutral conic form. Each is imported on first use."""
