"""The whole protocol under faults, seeded and in virtual time. docs/operations.md describes it."""
