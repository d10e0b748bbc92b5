"""The measurements of docs/operations.md."""
