"""The stages and rules that only `Auto` uses."""
