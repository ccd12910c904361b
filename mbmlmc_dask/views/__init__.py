"""Bokeh figures, shared by the dashboard, notebooks and the report."""
