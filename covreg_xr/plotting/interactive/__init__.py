"""Charts as HoloViews objects, for the Bokeh backend."""
