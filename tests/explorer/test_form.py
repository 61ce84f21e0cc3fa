"""What the form for a new fit offers and says, without a browser."""

import numpy as np
import pandas as pd
import xarray as xr

from covreg_xr.explorer.form.opening import Opened
from covreg_xr.explorer.form.tab import FitForm


def test_the_form_says_how_the_ticked_data_are_read(make_series):
    steps = pd.to_timedelta(np.arange(40), "h")
    y = make_series().rename(time="step").assign_coords(step=steps)
    y[3, 1] = -9999
    members = xr.DataArray([1, 2], dims="number", attrs={"standard_name": "realization"})
    y = y.expand_dims(number=2).assign_coords(number=members)
    data = xr.Dataset({"<a>": y.assign_attrs(ancillary_variables="error"), "error": y, "b": y % 1})
    form = FitForm(Opened.given(data), lambda _: None)
    boxes = form._choices._groups
    assert set(boxes["dims"].value) == {"number", "step"}
    assert boxes["variables"].options == ["<a>", "b"]
    for part in ("replicates along number", "ancillary to", "2 suspect values", "&lt;a&gt;"):
        assert part in form._reading.object
    boxes["variables"].value = ["b"]
    assert "of 4 series" in form._reading.object and "suspect" not in form._reading.object
    boxes["dims"].value = []
    assert "Tick the dimension" in form._reading.object
