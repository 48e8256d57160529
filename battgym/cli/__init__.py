"""The `battgym` command."""
