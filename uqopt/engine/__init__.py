"""The bookkeeping behind `ask`, `tell`, `cancel` and `add`."""
