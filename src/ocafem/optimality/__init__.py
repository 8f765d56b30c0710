"""The parts that methods are put together from. `method.Method` says how they fit."""
