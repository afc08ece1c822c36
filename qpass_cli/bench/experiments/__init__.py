"""The experiments, one in each module. Each has `run(settings)`, and its docstring introduces it on the page."""
