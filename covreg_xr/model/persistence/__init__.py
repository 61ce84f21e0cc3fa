"""How a row's departure from the mean carries over to its neighbours. See docs/model.md."""
