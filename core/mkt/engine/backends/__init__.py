"""The solvers: HiGHS through highspy, and the others through linopy."""
