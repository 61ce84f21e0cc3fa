"""The parts of a page: its look, its controls and the cards that hold plots."""
