"""One module an experiment. Each has `run(settings)`, and its docstring introduces it on the page."""
