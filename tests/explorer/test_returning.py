"""Coming back to a tab, in Chromium."""

MAP, MATRIX = "Correlation with", "Correlation matrix"


def test_plots_answer_on_a_tab_that_one_returns_to(ocean_fit, served, visit):
    tab = visit(served(ocean_fit) + "&view=overview")
    for away, x, y, cell in [
        ("Map", -146, 21, "20°N, 145°W"),
        ("New fit", -155, 50, "50°N, 155°W"),
    ]:
        tab.press(away)
        tab.until(lambda: not any(title.startswith(MATRIX) for title in tab.titles()))
        tab.press("Overview")
        tab.until(lambda: any(title.startswith(MATRIX) for title in tab.titles()))
        tab.shows(MATRIX)
        tab.click(MAP, x, y)
        tab.shows(f"{MAP} {cell}")
