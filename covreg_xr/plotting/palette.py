"""The colours of every plot."""

from bokeh import palettes

# ColorBrewer's diverging scales, both safe for colour-blind readers.
RED_BLUE = list(palettes.interp_palette(palettes.RdBu11, 255))
PURPLE_ORANGE = list(palettes.interp_palette(palettes.PuOr11, 255))
# For what is never negative: from light to dark, so that it also reads in grey.
YELLOW_BLUE = list(palettes.interp_palette(palettes.YlGnBu9[::-1], 255))
# Okabe and Ito's colours, likewise.
BLUE, ORANGE, GREEN, RED, PINK, SKY, YELLOW = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442",
)  # fmt: skip
CYCLE = (BLUE, ORANGE, GREEN, PINK, RED, SKY)
INK, MUTED, RULE, NO_DATA = "#1f2933", "#5f6b7a", "#d5dae1", "#cfd3d8"
COAST, EDGE, GRID = "#48525e", "#7b8794", "#eceff3"


def colour(number: int) -> str:
    return CYCLE[number % len(CYCLE)]
