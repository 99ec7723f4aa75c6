"""Pictures, sliders and the command line: the only layer that imports Matplotlib or widgets."""
